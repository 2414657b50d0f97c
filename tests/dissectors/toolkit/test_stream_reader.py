import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dissectors.toolkit import Bytes, Length, Link, Message, Tag, UInt
from dissectors.toolkit.testing import assert_round_trip, assert_splits_anywhere
from tests.support.declared import broken, message_class, protocol_of


class Step(Message):
    magic = Tag(b"\xc0\xde")
    n = UInt(16, range=(0, 99))


class Blob(Message):
    magic = Tag(b"\xb1\x0b")
    size = Length(UInt(32))
    content = Bytes()


Toy = protocol_of(Step, Blob, max_message_size=100)


def steps(*numbers):
    return b"".join(b"\xc0\xde\0" + bytes([n]) for n in numbers)


def read(*parts, from_start=True, ending="close"):
    """A part is a write, or the length of a gap."""
    link = Link.nowhere("tcp")
    link.from_start = from_start
    reader = Toy().reader(link.client)
    pieces = []
    for part in parts:
        pieces += reader.gap(part) if isinstance(part, int) else reader.feed(part)
    pieces += reader.flush(ending) if reader.pending else []
    assert b"".join(piece.raw for piece in pieces) == b"".join(
        part for part in parts if isinstance(part, bytes)
    )
    return pieces


def told(*parts, **options):
    return [(getattr(piece, "n", piece.raw), *broken(piece)) for piece in read(*parts, **options)]


def test_a_message_comes_out_with_its_last_byte():
    reader = Toy().reader(Link.nowhere("tcp").client)
    assert [len(reader.feed(bytes([byte]))) for byte in steps(1, 2)] == [0, 0, 0, 1] * 2


def test_unknown_bytes_get_one_finding_and_the_framing_is_found_again():
    assert told(steps(1) + b"\xff\xc0junk" + steps(2, 3)) == [
        (1,),
        (b"\xff\xc0junk", "framing"),
        (2, "capture.resync"),
        (3,),
    ]


def test_joining_midway_skips_to_the_first_message_and_blames_nobody():
    expected = [(b"\xde\0\1", "capture.skipped"), (2, "capture.resync"), (3,)]
    assert told(steps(1, 2, 3)[1:], from_start=False) == expected


def test_a_gap_within_a_message_of_known_size_needs_no_guess():
    expected = [(b"\xc0\xde", "capture.skipped"), (b"\1", "capture.skipped"), (2,)]
    assert told(b"\xc0\xde", 1, b"\1" + steps(2)) == expected


def test_a_longer_gap_ends_in_a_guess():
    assert told(steps(1), 6, b"\0\3" + steps(4, 5))[1:] == [
        (b"\0\3", "capture.skipped"),
        (4, "capture.resync"),
        (5,),
    ]


@pytest.mark.parametrize(("ending", "rule"), [("close", "truncated"), ("cut", "capture.skipped")])
def test_an_unfinished_message_is_the_peers_fault_only_if_it_closed(ending, rule):
    assert told(b"\xc0\xde\0", ending=ending) == [(b"\xc0\xde\0", rule)]


def test_a_message_past_the_limit_is_not_waited_for():
    assert [piece.content for piece in read(b"\xb1\x0b\0\0\0\x5e", bytes(94))] == [bytes(94)]
    assert told(b"\xb1\x0b\0\0\0\x5f", steps(1)) == [
        (b"\xb1\x0b\0\0\0\x5f", "capture.message-size"),
        (1, "capture.resync"),
    ]


def test_endless_junk_is_not_held():
    reader = Toy().reader(Link.nowhere("tcp").client)
    for _ in range(20):
        reader.feed(b"\xc0" * 500)
        assert reader.pending < 2000


writes = st.sampled_from([steps(1), b"\xc0\xde", b"\xb1\x0b\0\0\0\3"]) | st.binary(min_size=1, max_size=6)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(st.lists(writes | st.integers(1, 9), max_size=12), st.booleans())
def test_every_byte_ends_up_in_one_piece_and_none_is_unexplained(parts, from_start):
    assert all(isinstance(piece, Message) or piece.faults for piece in read(*parts, from_start=from_start))


def test_the_helpers_fail_where_bytes_and_messages_disagree():
    with pytest.raises(AssertionError, match="encodes to c0 de 00 01, not c0 de 00 02"):
        assert_round_trip(Toy, Step(n=1), steps(2))
    with pytest.raises(AssertionError, match="decodes to"):
        assert_splits_anywhere(Toy, steps(1, 2), [Step(n=1)])
    first, twin = (message_class(Message, {"type": name}, n=UInt(8, range=(0, 9))) for name in "AB")
    with pytest.raises(AssertionError, match="decodes to"):
        assert_round_trip(protocol_of(first, twin), twin(n=1), "01")


def test_a_length_is_not_believed_without_the_magic_that_every_message_has():
    framed = message_class(magic=Tag(b"NC"), size=Length(UInt(16)), kind=Tag(1), n=UInt(8))
    pieces = protocol_of(framed)().decode([b"??\xff\xff", b"NC\0\2\1\7"], "client")
    assert [broken(piece) for piece in pieces] == [["framing"], ["capture.resync"]]


def test_no_message_is_found_inside_one_that_a_gap_cut():
    long = message_class(Message, {"type": "LONG"}, kind=Tag(1), n=UInt(24))
    protocol = protocol_of(long, message_class(kind=Tag(2)))()
    reader = protocol.reader(Link.nowhere("tcp").client)
    pieces = [*reader.gap(5), *reader.feed(b"\1\7\2"), *reader.gap(5)]
    assert [(piece.raw, broken(piece)) for piece in pieces] == [(b"\1\7\2", ["capture.skipped"])]
