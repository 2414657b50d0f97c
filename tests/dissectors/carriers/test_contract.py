"""What every carrier promises. Nothing here is told which carrier it meets, so detection is tested too."""

import gc
import sys
import types
from itertools import chain, groupby
from random import Random

import pytest

from analyzer.output.choices import Output
from analyzer.output.printer import Printer
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from analyzer.sessions.registry import Registry
from tests.support.match import decode
from tests.support.relayed import Bench
from tests.support.specimens import CARRIERS, SPECIMENS, packets, talk

every_carrier = pytest.mark.parametrize("name", SPECIMENS)
on_streams = pytest.mark.parametrize("name", [n for n, one in SPECIMENS.items() if one.transport == "tcp"])
on_datagrams = pytest.mark.parametrize("name", [n for n, one in SPECIMENS.items() if one.transport == "udp"])


def read(transport, writes):
    return decode(chain(*packets(transport, writes)))


def heard(events):
    return tuple(
        [event.raw for event in events if event.message and event.peer.side == side]
        for side in ("client", "server")
    )


def blame(events):
    return [finding.text for event in events for finding in event.findings if finding.level != "note"]


def is_among(some, whole):
    rest = iter(whole)
    return all(one in rest for one in some)


def cut(writes, size):
    """Each end's turn, joined and cut anew into pieces of `size()` bytes."""
    for end, turn in groupby(writes, lambda write: write[1]):
        times, _, parts = zip(*turn, strict=True)
        data = b"".join(parts)
        while data:
            count = size()
            yield times[0], end, data[:count]
            data = data[count:]


def test_every_carrier_has_a_specimen():
    assert SPECIMENS.keys() == CARRIERS.keys()


@every_carrier
def test_it_is_found_unaided_and_gives_each_message_once(name):
    transport, writes, said, _ = talk(name)
    events = read(transport, writes)
    assert (heard(events), blame(events)) == (said, [])
    assert list(events[-1].channel.layers[-len(SPECIMENS[name].stack) :]) == list(SPECIMENS[name].stack)


@on_streams
@pytest.mark.parametrize("largest", [1, 7, 3000])
def test_it_makes_no_difference_how_the_bytes_are_split(name, largest):
    transport, writes, said, _ = talk(name, 9)
    random = Random(largest)
    events = read(transport, cut(writes, lambda: random.randint(1, largest)))
    assert (heard(events), blame(events)) == (said, [])


@on_streams
def test_reordered_and_resent_segments_make_no_difference(name):
    transport, writes, said, _ = talk(name)
    handshake, *rest = packets(transport, writes)
    random, shuffled = Random(1), []
    for segments in rest:
        shuffled += random.sample(segments, len(segments)) + segments[: random.randrange(2)]
    events = decode(handshake + shuffled)
    assert (heard(events), blame(events)) == (said, [])


@on_datagrams
def test_a_network_that_loses_and_reorders_makes_no_difference(name):
    transport, writes, said, _ = talk(name, loss=0.2)
    events = read(transport, writes)
    assert (heard(events), blame(events)) == (said, [])
    assert "gap" not in [event.kind for event in events]


@every_carrier
@pytest.mark.parametrize("seed", range(3))
def test_what_the_capture_lacks_is_a_gap_and_nobodys_fault(name, seed):
    transport, writes, said, first = talk(name)
    groups = packets(transport, writes)
    long = [index for index, (*_, data) in enumerate(writes, 1) if len(data) > 50 and index > first + 6]
    for index in Random(seed).sample(long[: len(long) // 2], 3):
        del groups[index][seed % len(groups[index])]
    events = decode(chain(*groups))
    assert blame(events) == []
    assert "gap" in [event.kind for event in events]
    for got, sent in zip(heard(events), said, strict=True):
        assert is_among(got, sent)
        assert len(got) >= len(sent) - 3


@every_carrier
@pytest.mark.parametrize("seed", range(4))
def test_it_goes_on_after_bad_input(name, seed):
    transport, writes, said, _ = talk(name, 80)
    random, middle = Random(seed), len(writes) // 3
    noise = (writes[middle][0], seed % 2, random.randbytes(random.randint(20, 200)))
    events = read(transport, [*writes[:middle], noise, *writes[middle:]])
    assert [got[-10:] for got in heard(events)] == [sent[-10:] for sent in said]
    assert any(event.findings or event.kind == "data" for event in events)


def size_of(root):
    """The bytes of all the objects that `root` holds, short of code."""
    code = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, Registry)
    seen, waiting, total = set(), [root], 0
    while waiting:
        one = waiting.pop()
        if id(one) not in seen and not isinstance(one, code):
            seen.add(id(one))
            total += sys.getsizeof(one)
            waiting += gc.get_referents(one)
    return total


@every_carrier
@pytest.mark.parametrize("damaged", [0, 0.3])
def test_what_it_holds_does_not_grow_with_the_game(name, damaged, monkeypatch):
    # The windows of recent pieces would take a far longer game to fill.
    for module in ("toolkit.carrying.reliable.recent", "carriers.raknet.reader"):
        monkeypatch.setattr(f"dissectors.{module}.RECENT_PIECES", 128)
    transport, writes, _, first = talk(name, 1000)
    random, changed = Random(1), writes[: first + 40]
    for time, end, data in writes[first + 40 :]:
        at = random.randrange(min(len(data), 24))
        is_hit = random.random() < damaged
        changed.append((time, end, data[:at] + random.randbytes(1) + data[at + 1 :] if is_hit else data))
    pipeline = Pipeline(Decoding().settings(), print)
    sizes, stacks, groups = [], {}, packets(transport, changed)
    for number in range(10):
        pipeline.flows.feed([*chain(*groups[len(groups) * number // 10 : len(groups) * (number + 1) // 10])])
        stacks.update(dict.fromkeys(event.channel.stack for event in pipeline.engine.drain()))
        sizes.append(size_of(stacks))
    assert sizes[0] > 1000
    # Keeping even a small record of each of the later 1,000 messages would take more than this.
    # A damaged datagram may wait for ever for its acknowledgement, in a window that is far from full.
    allowed = 30_000 if not damaged else 150_000 if transport == "tcp" else 400_000
    assert min(sizes[-2:]) - max(sizes[:5]) < allowed


# Datagrams aren't cut, and for a rule on their messages the proxy must acknowledge them itself.
@pytest.mark.parametrize(
    ("name", "rules", "largest"),
    [
        (name, rules, largest)
        for name, specimen in SPECIMENS.items()
        for rules in ((), ("drop if time < 0",), ("drop if type == never",))
        for largest in (None, 90)
        if specimen.transport == "tcp" or not (largest or "type" in "".join(rules))
    ],
)
def test_the_proxy_passes_every_byte_when_no_rule_acts(name, rules, largest):
    transport, writes, said, _ = talk(name)
    random, bench = Random(1), Bench(*rules)
    line = bench.connect(transport)
    for time, end, data in cut(writes, lambda: random.randint(1, largest)) if largest else writes:
        bench.wait(max(time - bench.time, 0))
        (line.client, line.server)[end](data)
    bench.wait(1)
    for end, side in enumerate(("server", "client")):
        sent = [data for _, sender, data in writes if sender == end]
        assert line.got(side) == sent if transport == "udp" else line.stream(side) == b"".join(sent)
    assert heard(bench.events) == said


@pytest.mark.parametrize(
    ("output", "is_shown"),
    [
        (Output(), False),
        (Output("from == client"), False),
        (Output("type == ACK"), True),
        (Output("kind == control"), True),
        (Output(unfold=True), True),
        (Output(format="jsonl"), True),
    ],
)
def test_the_timeline_hides_routine_controls_unless_they_are_asked_for(output, is_shown):
    transport, writes, *_ = talk("enet")
    events = Printer(output, Registry()).select(read(transport, writes))
    assert ("ACK" in [event.type for event in events]) == is_shown
