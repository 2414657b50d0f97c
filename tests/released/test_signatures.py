"""Every call and command line that the release took is still taken."""

import gzip
import json
from pathlib import Path

from tests.released.signatures import signatures

RELEASED = json.loads(gzip.decompress(Path(__file__).with_name("signatures.json.gz").read_bytes()))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """The parameters that make some call which fitted `old` fail to fit `new`."""
    by_name = {name: (kind, is_optional) for name, kind, is_optional in new}
    kinds = [kind for _, kind, _ in new]
    for index, (name, kind, is_optional) in enumerate(old):
        if kind.startswith("VAR"):
            fits = kind in kinds
        elif kind == "KEYWORD_ONLY":
            fits = name in by_name or "VAR_KEYWORD" in kinds
        else:
            is_in_place = index < len(new) and kinds[index] in (kind, "POSITIONAL_OR_KEYWORD")
            fits = is_in_place and (kind == "POSITIONAL_ONLY" or new[index][0] == name)
        if not fits or (is_optional and name in by_name and not by_name[name][1]):
            yield name
    known = {name for name, _, _ in old}
    for name, kind, is_optional in new:
        if name not in known and not (is_optional or kind.startswith("VAR")):
            yield name


def test_a_lost_moved_or_newly_required_parameter_is_noticed():
    one, two = ["one", POSITIONAL[1], False], ["two", POSITIONAL[1], True]
    assert not list(breaks([one], [one, two]))
    assert list(breaks([one, two], [one])) == ["two"]
    assert list(breaks([one, two], [two, one])) == ["one", "two"]
    assert list(breaks([], [one])) == ["one"]


def test_every_released_name_takes_the_same_calls():
    now = signatures()["python"]
    assert sorted(RELEASED["python"].keys() - now.keys()) == []
    broken = {name: list(breaks(old, now[name] or [])) for name, old in RELEASED["python"].items() if old}
    assert {name: lost for name, lost in broken.items() if lost} == {}


def test_every_released_flag_takes_the_same_values():
    now = signatures()["flags"]
    assert [flag for flag, traits in RELEASED["flags"].items() if not {*traits} <= {*now.get(flag, ())}] == []
