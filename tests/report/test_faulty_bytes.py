from analyzer.report.faulty_bytes import faulty_bytes
from dissectors.toolkit import Group, List, Message, Protocol, Reserved, Tag, UInt
from tests.support.dialogue import Dialogue


class Car(Group):
    fuel = UInt(bits=8, range=(0, 100))


class Grid(Message):
    magic = Tag(b"GRID")
    lap = UInt(bits=4, range=(1, 9))
    unused = Reserved(bits=4)
    cars = List(Car(), count=UInt(bits=8))


class Race(Protocol):
    name = "race"
    messages = [Grid]


def faults(data):
    talk = Dialogue("race", extra=[Race])
    talk.connect().client(b"GRID\x10\x00").client(data)
    event = next(event for event in talk.events if event.findings)
    found = faulty_bytes(event, event.findings[0])
    return [offset for one in found.ranges for offset in one], list(found.corrections.values())


def test_a_bad_value_is_marked_with_what_was_expected():
    assert faults(b"GRID\xf0\x00") == ([4], ["expected 1 to 9"])


def test_of_a_list_only_the_bad_item_is_marked():
    assert faults(b"GRID\x10\x03\x05\xc8\x05") == ([7], ["expected 0 to 100"])
