"""Invented games of the usual kinds, each found by its content alone."""

import json
import struct

import pytest

from dissectors.toolkit import (
    CborMessage,
    Float,
    Int,
    JsonMessage,
    Length,
    List,
    Message,
    Tag,
    Text,
    TextMessage,
    TextTag,
    UInt,
)
from tests.support.declared import message_class, protocol_of
from tests.support.dialogue import Dialogue


def moves(base, options=None, **first):
    return message_class(base, options, **first, x=Int(16, range=(0, 99)), name=Text())


def as_json(x, type="move"):
    return json.dumps({"type": type, "x": x, "name": "bo"}).encode()


def prefixed(body):
    return struct.pack("<H", len(body)) + body


GAMES = {
    "length-prefixed, little-endian": (
        protocol_of(moves(Message, size=Length(UInt(16)), op=Tag(7)), order="little"),
        lambda x: prefixed(struct.pack("<Bh", 7, x) + b"bo"),
        prefixed(b"\x09" + b"other" * 12),
    ),
    "datagrams": (
        protocol_of(moves(Message, magic=Tag(b"RC"), op=Tag(7)), transport="udp"),
        lambda x: b"RC\7" + struct.pack(">h", x) + b"bo",
        None,
    ),
    "delimited": (
        protocol_of(moves(TextMessage, {"keyword": "MOVE", "separator": "|", "line_end": ";"})),
        lambda x: b"MOVE|%d|bo;" % x,
        b"LOGIN|" + b"other" * 12 + b";",
    ),
    "JSON over WebSocket": (
        protocol_of(moves(JsonMessage, type=TextTag("move")), transport="websocket"),
        as_json,
        as_json(0, "other" * 12),
    ),
    "JSON lines": (
        protocol_of(moves(JsonMessage, {"line_end": "\n"}, type=TextTag("move"))),
        lambda x: as_json(x) + b"\n",
        as_json(0, "other" * 12) + b"\n",
    ),
    "length-prefixed JSON": (
        protocol_of(moves(JsonMessage, {"length": UInt(16)}, type=TextTag("move")), order="little"),
        lambda x: prefixed(as_json(x)),
        prefixed(as_json(0, "other" * 12)),
    ),
    "CBOR over WebSocket": (
        protocol_of(moves(CborMessage, {"shape": "array"}, op=Tag(7)), transport="websocket"),
        lambda x: b"\x83\7\x18%c\x62bo" % x,
        b"\x82\x09\x78\x3c" + b"other" * 12,
    ),
}


def play(protocol, payloads):
    dialogue = Dialogue(extra=[protocol])
    connection = dialogue.connect(next(iter(protocol.transports)))
    for payload in payloads:
        connection.client(payload).server(payload)
    return dialogue


@pytest.mark.parametrize("game", GAMES)
def test_it_is_detected_decoded_and_judged(game):
    protocol, move, _ = GAMES[game]
    dialogue = play(protocol, map(move, (1, 2, 3, 100)))
    assert [message.fields for message in dialogue.messages[::2]] == [
        {"x": x, "name": "bo"} for x in (1, 2, 3, 100)
    ]
    assert dialogue.blame == [("toy.range", "client"), ("toy.range", "server")]


@pytest.mark.parametrize("game", [game for game in GAMES if GAMES[game][2]])
def test_it_is_detected_behind_a_login_that_is_not_declared_yet(game):
    protocol, move, login = GAMES[game]
    assert len(play(protocol, [login, *map(move, range(20))]).messages) == 40


@pytest.mark.parametrize("game", GAMES)
def test_another_games_traffic_is_not_taken_for_it(game):
    protocol, _, _ = GAMES[game]
    events = play(protocol, [b'{"hello": %d}\n' % n for n in range(20)]).events
    assert {event.channel.protocol.name for event in events} == {"json"}


def test_a_long_json_message_is_found_across_segments():
    state = message_class(JsonMessage, {"line_end": "\n"}, type=TextTag("state"), xs=List(Float()))
    line = json.dumps({"type": "state", "xs": [0.5] * 2000}).encode() + b"\n"
    dialogue = Dialogue(extra=[protocol_of(state)])
    connection = dialogue.connect()
    for start in range(0, len(line), 1400):
        connection.server(line[start : start + 1400])
    assert [len(message.xs) for message in dialogue.messages] == [2000]


def tagged():
    return protocol_of(message_class(kind=Tag(1), x=Int(16, range=(0, 99))))


def tagless(transport):
    return protocol_of(message_class(x=Float(32), y=Float(32)), transport=transport)


@pytest.mark.parametrize(
    ("protocol", "payload"),
    [
        (tagged(), b"\1\0\5"),
        *((tagless(transport), struct.pack(">ff", 1, 2)) for transport in ("tcp", "udp")),
    ],
)
@pytest.mark.parametrize("count", [1, 40])
def test_a_loaded_protocol_is_found_on_little_evidence(protocol, payload, count):
    found = play(protocol, [payload] * count).messages
    assert [message.type for message in found] == ["SAMPLE"] * 2 * count


def test_it_is_found_in_a_short_capture_with_a_bad_value():
    assert play(tagged(), [b"\1\0\5", b"\1\0\xff"]).blame == [
        ("toy.range", "client"),
        ("toy.range", "server"),
    ]


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_one_with_no_tag_does_not_take_writes_of_other_sizes(transport):
    assert not play(tagless(transport), [b"\xee" * size for size in range(1, 30)]).messages
