from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.diff.alignment import LOOKAHEAD, align
from analyzer.diff.transcript import Entry


def entries(said):
    return [
        Entry(hash((len(one[0]), *map(int, one[1:]))), one[0], n, n, 0.0, {}, {})
        for n, one in enumerate(said)
    ]


def pairs(first, second):
    return list(align(iter(entries(first)), len(first), iter(entries(second)), len(second)))


def changes(first, second):
    return Counter(
        "extra" if a is None else "missing" if b is None else "changed"
        for a, b in pairs(first, second)
        if not (a and b and a.key == b.key)
    )


def rally(length):
    """Like a real game, it repeats itself: the ball goes to and fro, and the bat mostly rests."""
    return [("BALL", n % 200) if n % 3 else ("BAT", n // 60 % 4) for n in range(length)]


@pytest.mark.parametrize("at", [0, 1, 3, 300, 598, 599])
def test_one_fault_anywhere_is_one_difference(at):
    run = rally(600)
    shorter = run[:at] + run[at + 1 :]
    assert changes(run, shorter) == {"missing": 1}
    assert changes(shorter, run) == {"extra": 1}
    assert changes(run, [*run[: at + 1], *run[at:]]) == {"extra": 1}
    assert changes(run, [*run[:at], (run[at][0], 2 if run[at][1] != 2 else 3), *run[at + 1 :]]) == {
        "changed": 1
    }


def test_a_long_burst_of_losses_is_only_missing():
    run = [("BALL", n) for n in range(3 * LOOKAHEAD)]
    assert changes(run, run[:50] + run[50 + LOOKAHEAD :]) == {"missing": LOOKAHEAD}


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_steady_loss_is_only_missing(share):
    random = Random(1)
    run = [("BALL", n) for n in range(5000)]
    kept = [one for one in run if random.random() > share]
    assert changes(run, kept) == {"missing": len(run) - len(kept)}


def test_a_loss_and_a_later_extra_leave_what_lies_between_alike():
    run = rally(600)
    assert changes(run, [*run[:100], *run[101:400], ("POINT", 1), *run[400:]]) == {"missing": 1, "extra": 1}


def test_a_field_changed_throughout_is_not_taken_for_losses():
    run = [("BAT", 0 if n % 100 > 80 else n % 100 + 1) for n in range(1000)]
    found = changes(run, [("BAT", 0)] * 1000)
    assert found == {"changed": sum(value != 0 for _, value in run)}


def test_losses_are_found_though_a_field_differs_throughout():
    def rally(numbers, y):
        return [Entry(hash((n, y)), "BALL", n, n, 0.0, {}, {"x": n, "y": y}) for n in numbers]

    random = Random(1)
    kept = [n for n in range(1000) if random.random() > 0.1]
    aligned = align(iter(rally(range(1000), 1)), 1000, iter(rally(kept, 2)), len(kept))
    assert [(a.no, b.no) for a, b in aligned if b] == [(n, n) for n in kept]


runs = st.lists(st.tuples(st.sampled_from(["A", "BB"]), st.integers(0, 3)), max_size=40)


@given(runs, runs)
def test_every_entry_comes_once_and_in_order(first, second):
    aligned = pairs(first, second)
    assert [a.rank for a, _ in aligned if a] == list(range(len(first)))
    assert [b.rank for _, b in aligned if b] == list(range(len(second)))
    assert all(a.title == b.title for a, b in aligned if a and b)
