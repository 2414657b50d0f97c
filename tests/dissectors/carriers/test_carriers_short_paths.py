"""The carriers' short paths give what their general paths give."""

from random import Random

import pytest

from dissectors.carriers.framing import frames
from dissectors.carriers.raknet import wire
from dissectors.carriers.raknet.reader import RakNetReader
from dissectors.toolkit import Link, Sample
from dissectors.toolkit.carrying.reliable.recent import RECENT_PIECES, RecentPieces
from dissectors.toolkit.sample import Chunk


def lossy_raknet(random):
    """Ordered messages and their acknowledgements, of which some are lost, copied, late or damaged."""
    datagrams, orders = [], [0, 0]
    for number in range(400):
        channel = random.randrange(2)
        body = bytes([random.choice([0x86, 0x86, 0x86, 0])]) + random.randbytes(8)
        frame = wire.Frame(body, wire.RELIABLE_ORDERED, number, order=orders[channel], channel=channel)
        orders[channel] += 1
        data, chance = b"\x84" + wire.u24(number) + frame.encode(), random.random()
        if chance < 0.03:
            at = random.choice([0, 4, 6, 13])
            data = data[:at] + random.randbytes(1) + data[at + 1 :]
        for _ in range(0 if chance > 0.99 else 2 if chance > 0.96 else 1):
            datagrams.append((number + random.choice([0] * 20 + [2.2]), 0, data))
        datagrams.append((number + 1.5, 1, wire.encode_ranges(0xC0, [number])))
    return sorted(datagrams)


def read_raknet(datagrams):
    reader = RakNetReader(Link.nowhere("udp"))
    units = [unit for time, end, data in datagrams for unit in reader.feed(end, data, time)]
    sender = reader.senders[0]
    state = sender.delivery, sender.last, sender.passed, sender.newest, list(sender.resends.flying)
    state += sender.highest, sender.recent._entries
    names = [name for name in type(units[0]).__slots__ if name != "layer"]
    return [[getattr(unit, name) for name in names] for unit in units], state, reader.received


@pytest.mark.parametrize("seed", range(3))
def test_raknet_reads_alike_on_both_paths(seed, monkeypatch):
    datagrams, short_path, taken = lossy_raknet(Random(seed)), RakNetReader._read_in_turn, []
    monkeypatch.setattr(RakNetReader, "_read_in_turn", lambda *a: taken.append(short_path(*a)) or taken[-1])
    quick = read_raknet(datagrams)
    assert sum(taken) > 50
    monkeypatch.setattr(RakNetReader, "_read_in_turn", lambda *_: False)
    assert quick == read_raknet(datagrams)


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_a_glance_at_the_first_lengths_loses_no_framing(transport, monkeypatch):
    random, samples = Random(1), []
    for _ in range(400):
        link = Link.nowhere(transport)
        link.from_start = random.random() < 0.7
        writes = [bytes(random.choices(b'\0\0\1\4\6\xff{"', k=random.randrange(1, 12))) for _ in range(3)]
        chunks = [Chunk(random.choice(["client", "server"]), one, 0) for one in writes[random.randrange(3) :]]
        samples.append(Sample(link, chunks))
    quick = [frames.Framing().candidates(sample) for sample in samples]
    assert sum(evidence > 0 for offers in quick for evidence, _ in offers) > 5
    monkeypatch.setattr(
        frames, "_small_bytes", lambda _: frozenset(range(frames.SHORT, frames.LONGEST_HEADER))
    )
    assert quick == [frames.Framing().candidates(sample) for sample in samples]


def test_the_latest_stamp_of_each_recent_piece_is_found():
    recent = RecentPieces()
    for number in range(3 * RECENT_PIECES):
        recent.add((0, number), number + 1)
    last = 3 * RECENT_PIECES - 1
    recent.add((0, last), 7)
    assert recent.get((0, last)) == 7
    assert recent.get((0, last - RECENT_PIECES + 2)) == last - RECENT_PIECES + 3
    assert recent.get((0, 0)) is recent.get((1, last)) is None


def test_an_acknowledgement_of_one_range_reads_as_a_nak_of_it_does():
    random = Random(2)
    for _ in range(50):
        rest = b"\0\1\0" + random.randbytes(6)
        quick, general = wire.cut_ranges(b"\xc0" + rest), wire.cut_ranges(b"\xa0" + rest)
        assert [(one.start, one.stop) for one in quick] == [(one.start, one.stop) for one in general]
