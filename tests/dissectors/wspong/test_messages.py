import cbor2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analyzer.output.describe import one_line
from analyzer.output.records import dump_lines, record
from dissectors.toolkit import Data, Speaker
from dissectors.toolkit.testing import assert_round_trip
from dissectors.wspong import Wspong
from dissectors.wspong import messages as m
from tests.support.wspong_script import Script

quick = settings(max_examples=100, deadline=None, derandomize=True, database=None)

TIME = 0x0000019B2DCF9C00
POSITIONS = {"left_pad_y": 0.0, "right_pad_y": 0.5, "ball_x": 1.25, "ball_y": 1.0}
FLOATS = "fb0000000000000000 fb3fe0000000000000 fb3ff4000000000000 fb3ff0000000000000"
ARRAYS = [
    (m.Hello(id="al", game_mode="local"), "83 03 62616c 01"),
    (m.Hello(id="al", game_mode=0, parameters=b"\xa0"), "84 03 62616c 00 41a0"),
    (
        m.RemoteGameStart(enemy_username="b", side="right", starting_time=TIME),
        "83 6162 01 1b0000019b2dcf9c00",
    ),
    (m.LocalGameStart(starting_time=TIME), "81 1b0000019b2dcf9c00"),
    (m.GameStartStatus(status="aborted"), "81 01"),
    (m.PositionUpdate(**POSITIONS), f"85 00 {FLOATS}"),
    (m.PointScored(side="left", **POSITIONS), f"86 01 00 {FLOATS}"),
    (m.GameCompleted(side=1), "82 02 01"),
    (m.GameAborted(), "81 03"),
    (m.RemoteInput(movement="up"), "81 20"),
    (m.LocalInput(left_movement="down", right_movement="still"), "82 01 00"),
]
IDS = {"POSITION_UPDATE": 0, "POINT_SCORED": 1, "GAME_COMPLETED": 2, "GAME_ABORTED": 3}


@pytest.mark.parametrize(("message", "wire"), ARRAYS, ids=[message.type for message, _ in ARRAYS])
def test_each_message_is_an_array_or_a_map(message, wire):
    assert_round_trip(Wspong, message, wire)
    tag = {"msg_id": IDS[message.type]} if message.type in IDS else {}
    as_map = cbor2.dumps({**tag, **message.fields})
    assert_round_trip(Wspong, message, as_map, dialect="map")
    backwards = cbor2.dumps(dict(reversed({**tag, **message.fields}.items())))
    assert Wspong().decode([backwards], message.declaration.sender) == [message]


def test_an_edit_keeps_the_other_floats_as_narrow_as_they_were():
    (update,) = Wspong().decode([bytes.fromhex("85 00 f90000 f93800 fa3fa00000 f93c00")], "server")
    assert update.fields == POSITIONS
    edited = update.replace(right_pad_y=0.25, ball_y=0.1)
    assert edited.raw == bytes.fromhex("85 00 f90000 f93400 fa3fa00000 fb3fb999999999999a")


@pytest.mark.parametrize(
    ("script", "last"),
    [
        (lambda: Script(1).server([1]), "LOCAL_GAME_START"),
        (lambda: Script(1).server([3]), "LOCAL_GAME_START"),
        (lambda: Script().announce().server([1]), "GAME_START_STATUS"),
        (lambda: Script().announce().server([9]), "GAME_START_STATUS"),
        (lambda: Script().announce().server(["no"]), "GAME_START_STATUS"),
        (lambda: Script().start().fly(2).server([3]), "GAME_ABORTED"),
        (lambda: Script().start().fly(2).client([3]), "REMOTE_INPUT"),
        (lambda: Script().server([0, 1, TIME]), "REMOTE_GAME_START"),
        (lambda: Script().start().fly(2).server([0, 0.5, 0.5]), "POSITION_UPDATE"),
        (lambda: Script(1).gap("server").server([TIME], [0]), "GAME_START_STATUS"),
        (lambda: Script(from_start=False).server([TIME]).fly(3).server([3]), "GAME_ABORTED"),
    ],
)
def test_direction_and_phase_tell_lookalikes_apart(script, last):
    assert script().types[-1] == last


def test_a_forced_shape_leaves_the_other_undecoded():
    script = Script(None, options=["wspong.shape=map"]).client([1], {"movement": 1})
    assert script.types == ["data", "REMOTE_INPUT"]


heights = st.floats(0, 1) | st.floats(0, 1, width=16) | st.floats(0, 1, width=32)


@quick
@given(st.lists(heights, min_size=4, max_size=4), heights, st.booleans())
def test_any_positions_survive_decoding_and_an_edit(values, new, shortest):
    (update,) = Wspong().decode([cbor2.dumps([0, *values], canonical=shortest)], "server")
    assert (list(update.fields.values()), update.faults) == (values, ())
    assert cbor2.loads(update.replace(ball_y=new).raw) == [0, *values[:3], new]


values = (
    st.integers(-1, 4)
    | heights
    | st.sampled_from(
        [TIME, -(2**64), 2**64 - 1, 2**70, None, True, "a", b"\x80", [], {1: 2}, cbor2.undefined]
    )
    | st.floats()
)
keys = st.sampled_from(sorted({field.name for message in m.MESSAGES for field in message.declaration.fields}))
lawful = st.sampled_from([message.raw for message, _ in ARRAYS])
mutated = st.builds(
    lambda raw, at, value: cbor2.dumps([value if i == at else old for i, old in enumerate(cbor2.loads(raw))]),
    *(lawful, st.integers(0, 3), values),
)
odd = (st.lists(values, max_size=6) | st.dictionaries(keys, values, max_size=3)).map(cbor2.dumps)
payloads = lawful | mutated | odd | st.binary(max_size=9)


@quick
@given(
    st.lists(st.tuples(payloads, st.sampled_from([0, 0.01, 3, -1])), max_size=12),
    st.sampled_from([0, 1, None]),
)
def test_any_traffic_is_judged_drawn_and_shown(steps, mode):
    script, view = Script(mode), Wspong.view()
    for payload, wait in steps:
        script.server(payload, after=wait).client(payload)
    events = script.dialogue.events
    assert len(script.types) == 2 * len(steps) + (mode is not None)
    for event in events:
        assert one_line(event)
        assert dump_lines([record(event)])
        if event.message is not None:
            view.apply(Speaker(event.peer.side, 0, "", None), event.message, event.time)
            assert event.message.replace().raw == event.raw
    assert all(0 <= shape.x <= 1.3 and 0 <= shape.y <= 1 for shape in view.picture().shapes)
    assert all(isinstance(name, str) for name in [*script.session.players(), script.session.result() or ""])


@quick
@given(payloads)
def test_a_payload_is_one_piece_with_all_its_bytes(payload):
    for side in ("client", "server"):
        (piece,) = Wspong().decode([payload], side)
        assert piece.raw == payload
        assert piece.faults or not isinstance(piece, Data)
