import contextlib
import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import netcord
from analyzer.cli.main import main
from dissectors.carriers.http import Http
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request
from dissectors.colyseus.codec import RoomCodec
from dissectors.toolkit import EncodeError, NetcordError
from tests.support.cli import run
from tests.support.dialogue import WEBSOCKET_KEY, Dialogue
from tests.support.live import listening
from tests.support.paths import ROOT
from tests.support.polling import chunked, response

RECORDED = Path(__file__).parents[4] / "shared/captures/stacks"
SAMPLE = ROOT / "captures/colyseus/arena-0.18.pcap"
# One class, whose fields are hp: uint8, next: the same class, list: an array of it, and name: string.
SCHEMA = (
    b"\x80\x01\xff\x01\x80\x00\x02\xff\x02\x80\x00\x82\x03\xff\x03\x80\x00\x04\x80\x01\x05\x80\x02\x06\x80\x03\x07"
    b"\xff\x04\x80\xa2hp\x81\xa5uint8\xff\x05\x80\xa4next\x81\xa3ref\x82\x00"
    b"\xff\x06\x80\xa4list\x81\xa5array\x82\x00\xff\x07\x80\xa4name\x81\xa6string"
)
JOIN = b"\x0a\x05token\x06schema" + SCHEMA
MOVE = b"\x0d\xa4move\x92\xd4r\x40\x91\xa2dx\x01\x40\x02"
ROOM = RoomCodec()


def served(*payloads):
    dialogue = Dialogue("colyseus")
    connection = dialogue.connect("websocket")
    for payload in payloads:
        connection.server(payload)
    return dialogue


def rules(dialogue):
    return [finding.rule for finding in dialogue.findings() if finding.rule != "capture.resync"]


@pytest.mark.parametrize(
    ("raw", "type", "fields"),
    [
        (b"\x0d\xa2go", "go", {}),
        (b"\x0d\xcd\x2c\x01\x05", "300", {"args": [5]}),
        (b"\x0d\xa4PING\x81\xa1t\x01", "PING", {"t": 1}),
        (b"\x11\x07\xc1\x00", "7", {"args": [b"\xc1\x00"]}),
        (b"\x15\x09\xa3ask\x81\xa1t\x01", "ask", {"args": [{"t": 1}], "request_id": 9}),
        (b"\x16\x09\x01", "ROOM_RESPONSE", {"args": [], "request_id": 9, "status": "rejected"}),
    ],
)
def test_a_room_message_is_read_and_written_as_the_library_has_it(raw, type, fields):
    [message] = served(raw).messages
    assert (message.type, message.fields, ROOM.build(type, fields).raw) == (type, fields, raw)


@pytest.mark.parametrize(
    ("changes", "edited"),
    [
        ({"args[0][1].dx": 3}, MOVE[:-1] + b"\x03"),
        ({"args[0][1].dx": 64}, MOVE[:-1] + b"\xcc\x40"),
        # The new shape gets an id of its own, and the second item must now define the old one.
        ({"args[0][0].dy": 1}, MOVE[:7] + b"\xd4r\x7f\x92\xa2dx\xa2dy\x01\x01" + b"\xd4r\x40\x91\xa2dx\x02"),
    ],
)
def test_an_edit_keeps_records(changes, edited):
    assert ROOM.read(MOVE).edit(changes).raw == edited


def test_a_patch_has_what_changed_and_the_whole_state():
    _, patch = served(JOIN, b"\x0e\x80\x64\x81\x01\xff\x01\x80\x07", b"\x0f\x41\x83\xa1a").messages
    assert patch.fields == {"changes": {"name": "a", "next": None}, "state": {"hp": 100, "name": "a"}}


def test_an_edit_of_a_patch_changes_only_the_values_that_it_carries():
    _, patch = served(JOIN, b"\x0e\x80\x64", b"\x0f\x83\xa1a\x81\x01\xff\x01\x80\x07").messages
    edited = patch.edit({"name": "longer", "hp": 5}).edit({"next.hp": 9})
    assert edited.raw == b"\x0f\x83\xa6longer\x81\x01\xff\x01\x80\x09"
    assert edited.fields["state"] == {"hp": 100, "name": "longer", "next": {"hp": 9}}
    for refused in ({"next.hp": 256}, {"name": 1}, {"next.mana": 1}, {"changes.name": "b"}):
        with pytest.raises(EncodeError):
            patch.edit(refused)


def test_an_object_that_refers_to_its_holder_ends_there():
    [state] = served(JOIN, b"\x0e\x81\x01\xff\x01\x81\x00").messages
    assert state.fields["state"] == {"next": {"next": None}}


def test_a_patch_for_an_unknown_object_is_reported_and_read_on():
    dialogue = served(JOIN, b"\x0e\x80\x01", b"\x0f\xff\x09\x80\x05\xff\x00\x80\x02")
    assert (rules(dialogue), dialogue.messages[-1].fields["state"]) == (["colyseus.patch"], {"hp": 2})


def test_without_the_schema_patches_are_data_and_nobody_is_blamed():
    dialogue = Dialogue()
    connection = dialogue.connect("websocket", from_start=False)
    for step in range(9):
        connection.server(b"\x0f\x80\x01").client(MOVE[:-1] + bytes([step]))
    assert ([one.type for one in dialogue.messages], rules(dialogue)) == (
        ["move"] * 9,
        ["colyseus.unknown-state"],
    )


def test_a_client_that_reconnects_keeps_its_schema():
    dialogue = served(JOIN)
    again = dialogue.connect().wire(
        "client", upgrade_request("game", "/?reconnectionToken=token", WEBSOCKET_KEY)
    )
    again.wire(
        "server", accept_reply(WEBSOCKET_KEY) + b"\x82\x0d\x0a\x03new\x06schema\x00\x82\x03\x0e\x80\x09"
    )
    assert dialogue.messages[-1].fields["state"] == {"hp": 9}


@pytest.mark.parametrize(
    "bomb",
    [
        b"".join(bytes([0x81, id + 1, 0xFF, id + 1]) for id in range(99)),
        b"".join(
            bytes(
                [
                    0x82,
                    id + 1,
                    0xFF,
                    id + 1,
                    *[b for at in range(9) for b in (0x80, at, id + 2)],
                    0xFF,
                    id + 2,
                ]
            )
            for id in range(0, 20, 2)
        ),
        b"\x82\x01\xff\x01\x80\xce\xff\xff\xff\x7f\x02",
        b"\x82\x01" + b"\xff\x01\x40\xce\x00\x00\x03\x00" * 9000,
    ],
    ids=["deep", "shared", "far index", "many holes"],
)
def test_a_state_past_a_limit_gets_one_note(bomb):
    dialogue = served(JOIN, b"\x0e" + bomb, b"\x0f\x80\x01", MOVE)
    assert (rules(dialogue), [one.type for one in dialogue.messages]) == (["capture.message-size"], ["move"])


GAME = [
    JOIN,
    b"\x0e\x80\x64\x82\x01\x83\xa1a\xff\x01\x80\x00\x02\x81\x03\x03",
    b"\x0f\xff\x01\x21\x02\x0f",
    MOVE,
]


@given(st.integers(0, 3), st.integers(1, len(JOIN)), st.binary(max_size=4), st.integers(0, 3))
def test_a_damaged_game_is_shown_whole_and_its_messages_can_be_laid_out_and_edited(which, at, noise, cut):
    game = list(GAME)
    at = 1 + at % len(game[which])
    game[which] = game[which][:at] + noise + game[which][at + cut :]
    dialogue = served(*game)
    assert [event.raw for event in dialogue.events[3:]] == game
    for message in dialogue.messages:
        assert all(span.start + span.bits <= 8 * len(message.raw) for span in message.spans())
        with contextlib.suppress(EncodeError):
            assert message.edit({"hp": 1}).type == message.type


@pytest.mark.parametrize("name", ["colyseus", "colyseus-0.18"])
def test_recorded_games_give_what_their_programs_logged(name):
    if not RECORDED.is_dir():
        pytest.skip("the recordings are absent")
    logged = json.loads((RECORDED / name / f"{name}.expected.json").read_text())["messages"]
    wanted = [(one["conn"], one["from"], one["name"], one["value"]) for one in logged]
    got = [
        (one.session, one.side, one.type, one.fields.get("state", one.fields.get("args", [one.fields])[0]))
        for one in netcord.read(RECORDED / name / f"{name}.pcap", filter="kind == message")
    ]
    assert sorted(got, key=lambda one: one[:2]) == sorted(wanted, key=lambda one: one[:2])


def test_rewrite_edits_the_state_and_the_messages(tmp_path):
    written = str(tmp_path / "new.pcapng")
    assert main(["rewrite", str(SAMPLE), "-w", written, "--rule", 'set players.name = "somebody"']) == 0
    states = [one.get("players.name") for one in netcord.read(written, filter="type == ROOM_STATE_PATCH")]
    assert states == ["somebody"] * 5
    assert main(["check", written]) == 0


def test_a_seat_is_reserved_anew_or_the_servers_refusal_is_told():
    reservations, seat = Http().reservations(), b'{"room":{"roomId":"%b"},"sessionId":"%b"}'
    for conn, name in enumerate([b"seat-one", b"seat-two"]):
        reservations.add(conn, 0, b"POST /matchmake/%d HTTP/1.1\r\nContent-Length: 2\r\n\r\n{}" % conn)
        reservations.add(conn, 1, chunked(seat % (b"room-old", name)))
    assert reservations.behind("/room-old?sessionId=seat-none") is None
    second = reservations.behind("/room-old?sessionId=seat-two")
    assert second.request("game:1").startswith(b"POST /matchmake/1 HTTP/1.1\r\nhost: game:1\r\n")
    assert second.renewed(response(seat % (b"room-new", b"seat-new"))) == "/room-new?sessionId=seat-new"
    with pytest.raises(NetcordError, match="room is full"):
        second.renewed(response(b'{"error":"room is full"}'))


def test_a_seat_is_taken_from_a_server_that_answers_and_does_not_close():
    sample = ROOT / "captures/colyseus/arena-0.16.pcap"
    with listening("replay", sample, "--speed", "20") as server:
        result = run("replay", sample, "--speed", "20", "--to", f"127.0.0.1:{server.port}")
    assert result.code == 0, result.out + result.err


def test_websocket_frames_joined_midway_are_not_taken_for_messagepack_maps():
    dialogue = Dialogue()
    connection = dialogue.connect("tcp", from_start=False)
    for number in range(6):
        payload = b"\x0d\xa4said\x82\xa2id\x01\xa4text\xa7hello %d" % number
        connection.server(bytes([0x82, len(payload)]) + payload)
    assert [(one.declaration.protocol, one.type) for one in dialogue.messages] == [("colyseus", "said")] * 6
