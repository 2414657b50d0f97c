"""Finding where messages begin, and telling Panic from other small numbers."""

import struct
from random import Random

import pytest

from tests.support import panic_script as script
from tests.support.dialogue import Dialogue
from tests.support.panic_script import DRIVE, EAST, Table, action, move


def messages_of(side, layout):
    if side == "client":
        return [action(1, 1 + n % 2, 1 + n % 4, 2, layout) for n in range(8)]
    bricks = [script.create(2 + n, 20 + n, 5 + n, 3 + n, 4, layout) for n in range(5)]
    return [*bricks, *(move(1 + n % 3, 1 + n % 4, 1, layout) for n in range(5))]


@pytest.mark.parametrize("layout", script.FORMATS)
@pytest.mark.parametrize("side", ["client", "server"])
@pytest.mark.parametrize("bunched", [False, True])
def test_a_capture_may_begin_at_any_byte_of_a_message(side, layout, bunched):
    first, *rest = messages_of(side, layout)
    for cut in range(1, len(first)):
        dialogue = Dialogue()
        connection = dialogue.connect(from_start=False)
        for write in [first[cut:] + b"".join(rest)] if bunched else [first[cut:], *rest]:
            connection.wire(side, write)
        assert [message.raw for message in dialogue.messages] == rest, cut
        assert set(dialogue.blame) <= {("panic.layout", "server")}


def test_the_end_of_a_padded_move_is_no_spectators_game_state():
    dialogue = Dialogue("panic")
    connection = dialogue.connect(from_start=False).server(move(4, layout="padded")[4:])
    connection.client(action(2, DRIVE, EAST, 4, "padded")).server(move(4, layout="padded"))
    assert sorted(message.type for message in dialogue.messages) == ["ACTION", "EVENT"]


@pytest.mark.parametrize("padding", ["2301", "2303", "2100"])
def test_the_tail_of_a_padded_event_does_not_settle_the_layout(padding):
    moves = [move(piece, layout="padded") for piece in range(1, 7)]
    dialogue = Dialogue("panic")
    connection = dialogue.connect(from_start=False, server=("10.0.0.2", 4410))
    connection.server(f"{padding} 01000000 04000000")
    for one in moves:
        connection.server(one)
    assert dialogue.blame == [("panic.layout", "server")]
    assert [message.raw for message in dialogue.messages][-6:] == moves


def test_a_game_state_cut_to_the_size_of_a_padded_one_chooses_no_layout():
    state, *rest = script.greeting(1, [1, 2])
    dialogue = Dialogue("panic")
    dialogue.connect().server(state[:8]).gap("server", len(state) - 8).server(*rest)
    assert [message.raw for message in dialogue.messages] == rest
    assert dialogue.blame == []


def test_junk_that_reads_as_a_long_game_state_holds_nothing_up():
    table = Table()
    table.red.server(b"\x63\x01\x02\x03").server(move(1)).server(move(1)).server(move(1))
    frame = table.dialogue.frame
    table.red.server(move(1), after=9)
    assert sum(event.type == "EVENT" and event.frame <= frame for event in table.dialogue.events) == 4 + 3


@pytest.mark.parametrize("size", [4, 7, 9, 12])
def test_an_action_of_the_wrong_size_is_one_fault(size):
    table, drive = Table(), action(1, DRIVE, EAST, 1)
    table.red.client(drive).client(drive.ljust(size, b"\0")[:size]).client(drive).client(drive)
    assert table.findings == [("truncated", "client")]
    assert {message.raw for message in table.dialogue.messages if message.type == "ACTION"} == {drive}


def test_actions_cut_half_way_are_lawful():
    table, drives = Table(), action(1, DRIVE, EAST, 1) * 4
    table.red.client(drives[:12]).client(drives[12:20]).client(drives[20:28]).client(drives[28:])
    assert table.findings == []


LOOKALIKES = {
    "modbus writes": lambda n, random: struct.pack(">HHHBBHH", n, 0, 6, 1, 6, 1, n),
    "modbus reads": lambda n, random: struct.pack(">HHHBBHH", 300 + n, 0, 6, 1, 3, random.randrange(20), 2),
    "32-bit numbers": lambda n, random: struct.pack(">3I", *random.choices(range(1000), k=3)),
    "pairs of numbers": lambda n, random: struct.pack(">2I", *random.choices(range(1000), k=2)),
    "16-bit codes": lambda n, random: struct.pack("<16H", *random.choices(range(4), k=16)),
}


@pytest.mark.parametrize("name", LOOKALIKES)
@pytest.mark.parametrize("from_start", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_other_small_numbers_are_not_panic(name, from_start, seed):
    dialogue, random = Dialogue(), Random(seed)
    connection = dialogue.connect(from_start=from_start)
    for number in range(20):
        connection.client(LOOKALIKES[name](number, random)).server(LOOKALIKES[name](number, random))
    assert "panic" not in {message.declaration.protocol for message in dialogue.messages}
