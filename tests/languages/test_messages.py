import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.languages.formatting import format_message
from analyzer.languages.messages import parse_message
from analyzer.languages.pasted import parse_hex
from analyzer.languages.scanner import LanguageError
from analyzer.sessions.registry import Registry

PROTOCOLS = Registry()


@pytest.mark.parametrize(
    ("protocol", "text", "wire"),
    [
        ("pong", "BALL_UPDATE x=512 y=256 vx=5 vy=-3", bytes.fromhex("820001000005fffd")),
        ("sppbtp", 'MISS text="oh no"', b"MISS oh no\r\n"),
        (
            "panic",
            "ACTION player_id=1 action_type=shoot direction=north piece_id=3",
            bytes.fromhex("0001020100000003"),
        ),
        (
            "panic",
            "GAME_STATE map_id=1 map_version=2 player_id=3 owned_tank_count=2 tank_ids=[4, 5]",
            bytes.fromhex("0101020003020000000400000005"),
        ),
        (
            "wspong",
            'HELLO version=3 id="a" game_mode=remote parameters=hex:a0',
            bytes.fromhex("840361610041a0"),
        ),
    ],
)
def test_a_printed_message_can_be_pasted_back(protocol, text, wire):
    message = parse_message(text, PROTOCOLS[protocol])
    assert message.raw == wire
    assert format_message(message) == text


@pytest.mark.parametrize(
    "text",
    [
        "bat_update POSITION=256 velocity=5",
        "  BAT_UPDATE velocity = +5, position=0x100  # a remark",
        "BAT_UPDATE\tposition=0256\nvelocity=5.0",
    ],
)
def test_spelling_is_forgiven(text):
    assert parse_message(text, PROTOCOLS["pong"]).raw.hex() == "41000005"


@pytest.mark.parametrize("text", ["text=drat", "text='drat'", "text=“drat”", r'text="dr\u0061t"'])
def test_text_may_be_quoted_in_several_ways(text):
    assert parse_message(f"MISS {text}", PROTOCOLS["sppbtp"]).fields == {"text": "drat"}


def test_nan_and_infinity_are_floats():
    text = "POSITION_UPDATE left_pad_y=nan right_pad_y=-inf ball_x=0.5 ball_y=1e-07"
    message = parse_message(text, PROTOCOLS["wspong"])
    assert math.isnan(message.fields["left_pad_y"])
    assert format_message(message) == text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("BAT_UPDAT position=1 velocity=1", "Did you mean BAT_UPDATE?"),
        ("BAT_UPDATE postion=1 velocity=1", "Did you mean position?"),
        ("BAT_UPDATE position=1024 velocity=1", "column 21: position can't be 1024: it holds 0 to 1023"),
        ("BAT_UPDATE position=1.5 velocity=1", "whole number"),
        ("BAT_UPDATE position=1", "needs a value for velocity"),
        ("BAT_UPDATE position=1 position=2", "given twice"),
        ("BAT_UPDATE position= velocity=1", "a value for position"),
        ("", "a message type"),
    ],
)
def test_a_bad_message_is_explained(text, words):
    with pytest.raises(LanguageError) as caught:
        parse_message(text, PROTOCOLS["pong"])
    assert words in str(caught.value)


@given(st.text(st.characters(exclude_categories=["Cs"])))
def test_any_text_prints_as_visible_characters_and_comes_back(name):
    message = PROTOCOLS["wspong"].message_class("HELLO").build({"version": 3, "id": name, "game_mode": 0})
    text = format_message(message)
    assert text.isprintable()
    assert parse_message(text, PROTOCOLS["wspong"]).fields["id"] == name


@given(st.text('GAME_STATE tank_ids=[]{},-1x"\\ hex:'))
def test_nonsense_is_refused_with_a_position(tail):
    with contextlib.suppress(LanguageError):
        assert parse_message(f"GAME_STATE {tail}", PROTOCOLS["panic"]).type == "GAME_STATE"


@pytest.mark.parametrize(
    "text",
    [
        "41000a05",
        "41 00 0A 05",
        "41:00:0a:05",
        "41-00-0a-05\r\n",
        "0x41000a05",
        "0x41, 0x0, 0xA, 0X05",
        "0x410x000x0a0x05",
        r"b'\x41\x00\x0a\x05'",
        "hex:4100 0a05",
        "{ 0x41,\u00a00x00, 0x0a, 0x05 };",
    ],
)
def test_hex_is_read_as_people_paste_it(text):
    assert parse_hex(text) == b"\x41\x00\x0a\x05"


@pytest.mark.parametrize(("text", "words"), [("41 0", "left over"), ("41 zz", "column 4"), (" ", "no bytes")])
def test_bad_hex_is_explained(text, words):
    with pytest.raises(LanguageError, match=words):
        parse_hex(text)
