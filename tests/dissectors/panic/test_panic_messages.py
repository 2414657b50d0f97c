import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.panic import Panic
from dissectors.panic.messages import Action, CreatePiece, Event, GameState
from dissectors.toolkit import SIDES, EncodeError, Message
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support import panic_script as script
from tests.support.cli import run

LAYOUTS = ("spec", "padded", "packed-le")
WIRE = [
    (
        Action(player_id=1, action_type="shoot", direction="north", piece_id=3),
        ("0001 02 01 00000003", "0100 02 01 03000000", "0100 02 01 03000000"),
    ),
    (
        GameState(map_id=2, map_version=7, player_id=0x0102, tank_ids=[1, 0x0A0B]),
        (
            "01 02 07 0102 02 00000001 00000a0b",
            "01 02 07 00 0201 02 00 00000001 00000a0b",
            "01 02 07 0201 02 01000000 0b0a0000",
        ),
    ),
    (GameState(player_id=3, tank_ids=[]), ("01 01 01 0003 00", "01 01 01 00 0300 00 00", "01 01 01 0300 00")),
    (
        CreatePiece(piece_type="yellow_eliminator", value=-2, piece_id=6, x=26, y=15),
        (
            "1a fffffffe 00000006 1a 0f",
            "1a 000000 feffffff 06000000 1a 0f 0000",
            "1a feffffff 06000000 1a 0f",
        ),
    ),
    (
        Event(event_type="move_piece", direction="west", value=1, piece_id=4),
        ("23 04 00000001 00000004", "23 04 0000 01000000 04000000", "23 04 01000000 04000000"),
    ),
]
ids, values, byte = st.integers(0, 2**32 - 1), st.integers(-(2**31), 2**31 - 1), st.integers(0, 255)
players = st.integers(0, 65535)
any_message = st.one_of(
    st.builds(Action, player_id=players, action_type=byte, direction=byte, piece_id=ids),
    st.builds(
        GameState, map_id=byte, map_version=byte, player_id=players, tank_ids=st.lists(ids, max_size=9)
    ),
    st.builds(CreatePiece, piece_type=st.integers(2, 31), value=values, piece_id=ids, x=byte, y=byte),
    st.builds(Event, event_type=st.integers(32, 47), direction=byte, value=values, piece_id=ids),
)


def read(data, side="server", layout=None):
    return Panic({"layout": layout} if layout else None).decode([data], side)


def layouts_of(pieces):
    return {piece.codec.dialect.name for piece in pieces}


@pytest.mark.parametrize("index", range(3), ids=LAYOUTS)
@pytest.mark.parametrize(("message", "wires"), WIRE)
def test_each_message_has_the_bytes_of_its_table(message, wires, index):
    assert_round_trip(Panic, message, wires[index], dialect=LAYOUTS[index])


@pytest.mark.parametrize("index", range(3), ids=LAYOUTS)
@pytest.mark.parametrize(("message", "wires"), WIRE)
def test_one_message_alone_shows_its_layout(message, wires, index):
    assert read(bytes.fromhex(wires[index]), message.declaration.sender) == [message]


@given(any_message, st.sampled_from(LAYOUTS))
def test_any_values_survive_a_round_trip(message, layout):
    assert read(message.encode(layout), message.declaration.sender, layout) == [message]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("tanks", [[], [1], [1, 2], [1, 2, 3], [70_000, 0xDEADBEEF]], ids=str)
def test_the_layout_is_found_wherever_tcp_cuts(layout, tanks):
    wire = b"".join([*script.greeting(1, tanks, layout), script.move(1, layout=layout)])
    expected = read(wire, layout=layout)
    assert len(expected) == 8
    assert_splits_anywhere(Panic, wire, expected, sender="server")


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("start", range(1, 9))
def test_the_layout_is_found_whichever_message_comes_first(layout, start):
    sent = [*script.greeting(1, [1], layout), script.event(script.START, layout=layout)]
    sent += [script.move(1, distance=0, layout=layout), script.move(2, layout=layout)]
    wire = b"".join(sent[start:])
    assert_splits_anywhere(Panic, wire, read(wire, layout=layout), sender="server")


@pytest.mark.parametrize("layout", LAYOUTS)
def test_actions_split_anywhere(layout):
    rows = ((2, 0, 0, 0), (2, 1, 4, 5), (2, 2, 1, 300), (2, 3, 0, 0))
    expected = [Action(player_id=a, action_type=b, direction=c, piece_id=d) for a, b, c, d in rows]
    assert_splits_anywhere(Panic, b"".join(script.action(*row, layout) for row in rows), expected)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_longest_game_state_is_read(layout):
    pieces = read(script.state(1, range(1, 256), layout) + script.event(script.AMMO, 5, layout=layout))
    assert pieces[0].tank_ids == list(range(1, 256))
    assert layouts_of(pieces) == {layout}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_unknown_first_byte_does_not_decide_the_layout(layout):
    junk, *pieces = read(b"\xff" + b"".join(script.greeting(1, [1, 2], layout)))
    assert (junk.raw, junk.faults[0].rule.name) == (b"\xff", "framing")
    assert (len(pieces), layouts_of(pieces)) == (7, {layout})


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_faulty_message_alone_keeps_its_layout(layout):
    (piece,) = read(script.event(script.AMMO, 7, piece=3, layout=layout))
    assert (piece.value, piece.piece_id, piece.codec.dialect.name) == (7, 3, layout)


@pytest.mark.parametrize(
    ("wire", "changes", "edited"),
    [
        ("230494f7 00000000 01000000", {"value": 2}, "230494f7 02000000 01000000"),
        (
            "10e49acd 32000000 01000000 0104 beef",
            {"x": 9, "piece_type": 21},
            "15e49acd 32000000 01000000 0904 beef",
        ),
        ("010101ff 0100 02 3f 00000001 00000002", {"player_id": 7}, "010101ff 0700 02 3f 00000001 00000002"),
        ("010101ff 0100 02 3f 00000001 00000002", {"tank_ids": [9]}, "010101ff 0100 01 3f 00000009"),
    ],
)
def test_an_edit_keeps_the_padding(wire, changes, edited):
    (message,) = read(bytes.fromhex(wire))
    assert message.replace(**changes).raw == bytes.fromhex(edited)


@pytest.mark.parametrize(
    "build",
    [
        lambda: CreatePiece(piece_type=32, value=0, piece_id=1, x=0, y=0),
        lambda: CreatePiece(piece_type=2, value=0, piece_id=1, x=256, y=0),
        lambda: GameState(player_id=1, owned_tank_count=2, tank_ids=[1]),
        lambda: GameState(player_id=1, tank_ids=list(range(256))),
        lambda: Action(player_id=65536, action_type="quit"),
    ],
)
def test_a_value_that_does_not_fit_is_refused(build):
    with pytest.raises(EncodeError):
        build()


def test_tanks_are_named_by_colour_and_model():
    names = CreatePiece.piece_type.names
    assert [names[kind] for kind in (16, 21, 26, 31)] == [
        "red_commander",
        "blue_interceptor",
        "yellow_eliminator",
        "green_negotiator",
    ]


def test_game_over_says_what_its_value_means():
    assert [Event(event_type=37, value=value).remark() for value in range(3)] == ["you lose", "you win", None]


small_bytes = st.lists(st.sampled_from([0, 0, 0, 1, 2, 4, 16, 32, 35, 255]), max_size=40).map(bytes)


@given(st.lists(st.binary(max_size=40) | small_bytes, max_size=8), st.sampled_from(SIDES))
def test_any_bytes_end_up_in_exactly_one_piece(chunks, side):
    pieces = Panic().decode(filter(None, chunks), side)
    assert b"".join(piece.raw for piece in pieces) == b"".join(chunks)
    assert all(piece.spans() for piece in pieces if isinstance(piece, Message))


def test_the_command_line_writes_the_chosen_layout():
    text = "EVENT event_type=update_health value=20 piece_id=4"
    printed = run("encode", "-o", "panic.layout=padded", "panic", text).out
    assert bytes.fromhex(printed) == bytes.fromhex("21000000 14000000 04000000")
