from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.output.tree import tree_rows
from dissectors.pacman import Pacman
from dissectors.pacman import messages as m
from dissectors.pacman.view import MazeView
from dissectors.toolkit import Speaker
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.scripted_pacman import Table


def packed(bits):
    bits = bits.replace(" ", "")
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


WIRE = [
    (m.Init(seq=1, quadrant=2, item="food", runs=12, x=3, y=15), "001 0000 0 10 1000 01100 000011 1111"),
    (m.ForeignPacmanArrived(seq=2), "010 0001 0"),
    (m.ForeignPacmanLeft(seq=3), "011 0010 0"),
    (m.ForeignPacmanDied(seq=4), "100 0011 0"),
    (m.PacmanGoHome(seq=5), "101 0100 0"),
    (m.PacmanUpdate(quadrant=1, x=42, y=9, direction="left", speed=1), "000 0101 1 01 101010 1001 10 1"),
    (
        m.GhostUpdate(seq=5, quadrant=3, ghost=2, x=7, y=4, direction="down", speed=0, mode="chase"),
        "101 0110 1 11 10 000111 0100 01 0 010",
    ),
    (m.ForeignPacmanAteGhost(seq=6, ghost=3), "110 0111 0 11"),
    (m.Eat(seq=7, quadrant=0, x=9, y=2, is_foreign=1, is_powerpill=0), "111 1000 0 00 001001 0010 01 00"),
    (m.ScoreUpdate(score=0x1234), "000 1001 1 0001001000110100"),
    (m.LivesUpdate(lives=4), "001 1010 0 100"),
    (m.StatusUpdate(seq=2, status="game_over"), "010 1011 0 011"),
]
STREAM = b"".join(packed(bits) for _, bits in WIRE)


@pytest.mark.parametrize(("message", "bits"), WIRE, ids=[message.type for message, _ in WIRE])
def test_messages_have_the_bits_of_the_diagrams(message, bits):
    assert_round_trip(Pacman, message, packed(bits))


def test_a_stream_decodes_wherever_it_is_cut():
    assert_splits_anywhere(Pacman, STREAM, [message for message, _ in WIRE])


def test_a_datagram_holds_several_messages():
    assert Pacman().decode([STREAM], "client", "udp") == [message for message, _ in WIRE]


@given(st.data(), st.sampled_from(m.MESSAGES))
def test_any_values_survive_the_round_trip(data, message):
    values = {
        name: data.draw(st.integers(*field.capacity)) for name, field in message.declaration.visible.items()
    }
    (decoded,) = Pacman().decode([message(**values).raw], "client")
    assert (type(decoded), decoded.fields) == (message, values)


def test_remarks_name_the_item_and_the_cell():
    remarks = {message.type: message.remark() for message, _ in WIRE}
    assert remarks["INIT"] == '" . " from column 1, row 30'
    assert remarks["GHOST_UPDATE"] == "column 16, row 19"
    assert remarks["EAT"] == "food at column 3, row 2"


def test_noise_is_shown_whole_and_can_be_drawn():
    random = Random(3)
    for _ in range(100):
        table, size = Table(quadrants=0), 0
        for _ in range(30):
            data = random.choice([random.randbytes(random.randint(1, 9)), random.choice(WIRE)[0].raw])
            connection, side = random.choice([table.tcp, table.udp]), random.choice(["client", "server"])
            if random.random() < 0.02:
                connection.gap(side, 3)
            connection.send(side, data, after=random.choice([0, 0.02, 3]))
            size += len(data)
        assert sum(len(event.raw) for event in table.events) == size
        view = MazeView()
        for event in filter(lambda event: event.message, table.events):
            event.message.remark()
            view.apply(Speaker(event.peer.side, 0, event.peer.name, None), event.message, 0.0)
        picture = view.picture()
        assert all(shape.x + shape.width <= picture.width for shape in picture.shapes)


@pytest.mark.parametrize(
    ("dialect", "raw", "edited"),
    [("left-padded", "05b54d", "05a04d"), ("low-first", "a8a969", "a80169"), ("no-seq", "5b54d0", "5a04d0")],
)
def test_an_edit_keeps_the_dialect(dialect, raw, edited):
    (update,) = Pacman({"dialect": dialect}).decode([bytes.fromhex(raw)], "client", "udp")
    assert update.fields.items() >= {"quadrant": 1, "x": 42, "y": 9, "direction": 2, "speed": 1}.items()
    assert update.replace(x=0).raw == bytes.fromhex(edited)


def test_padding_on_the_left_is_not_shown_as_the_type():
    message = m.Init.codec_for("left-padded").reread(bytes.fromhex("04 00 04 00"))
    assert [row.text for row in tree_rows(message)][:3] == ["padding: 0", "seq: 1", "kind: 0 (INIT)"]
