"""What the bytes at one offset of many messages say about the number that they belong to.

A column holds one byte of each message, in the order of sending. Scores are rough log-odds in bits, and
are capped so that a long capture can't make a faint pattern look certain.
"""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from math import log2
from statistics import median_low

STRONG = 8.0
NEAR = 40
"""A byte that moves by no more than this from one message to the next is moving smoothly."""


def arc(values: Iterable[int], modulus: int = 256) -> int:
    """How many numbers the shortest range with all these has, where the largest is next to zero."""
    ordered = sorted(set(values))
    gaps = [after - before for before, after in pairwise([*ordered, ordered[0] + modulus])]
    return modulus - max(gaps) + 1


def signed(value: int, modulus: int = 256) -> int:
    return (value + modulus // 2) % modulus - modulus // 2


def description_bits(symbols: Iterable[Hashable], novelty: float) -> float:
    """The cost of writing the symbols down, where each new one costs `novelty` more."""
    counts = Counter(symbols).values()
    total = sum(counts)
    return sum(count * log2(total / count) + novelty for count in counts)


def is_noise(column: bytes) -> bool:
    """Whether it has about as many values as random bytes would."""
    expected = 256 * (1 - (255 / 256) ** len(column))
    return len(set(column)) >= 0.8 * expected and (len(column) < 6 or arc(column) > 80)


def are_random(words: Iterable[bytes]) -> bool:
    """Whether the distinct words look like tokens or hashes, however few they are."""
    distinct = set(words)
    data = b"".join(distinct)
    if sum(byte < 8 or byte == 255 for byte in data) > 0.2 * len(data) + (len(distinct) > 1):
        return False
    return all(is_noise(bytes(column)) for column in zip(*distinct, strict=True))


def looks_signed(values: Sequence[int], bits: int) -> bool:
    """Whether unsigned values gather at both ends of their range, or only at its very top."""
    size = 1 << bits
    high = [value for value in values if value >= size // 2]
    if not high or (bits == 8 and len(set(values)) < 2):
        return False
    if len(high) == len(values):
        return min(high) >= size - size // 8
    reach = max(abs(signed(value, size)) for value in values)
    # With many values, even a narrow hole around the middle is no chance.
    return len(set(values)) * log2(size / 2 / reach) >= 5 and size - max(high) <= 0.75 * reach + 1


def best_lag(rows: Sequence[bytes]) -> int:
    """How many rows back the same thing was last described, where several take turns."""
    heads = [int.from_bytes(row[:32], "little") for row in rows[:96]]

    def changes(lag: int) -> float:
        flips = [(old ^ new).bit_count() for old, new in zip(heads, heads[lag:], strict=False)]
        return sum(flips) / len(flips) * (1 + 0.02 * lag)

    return min(range(1, min(9, len(rows) // 3 + 1)), key=changes, default=1)


def joins(low: bytes, high: bytes, lag: int) -> float:
    """The evidence that `high` is the next more significant byte of the integer that `low` is in."""
    lows, highs = set(low), set(high)
    if len(highs) == 1:
        return _joins_constant(low, high[0], lag)
    if len(lows) == 1:
        return -3.0 if lows == {0} else -6.0
    pairs = set(zip(low, high, strict=True))
    if all(top == (255 if bottom > 127 else 0) for bottom, top in pairs):
        return STRONG
    whole = [top << 8 | bottom for bottom, top in zip(low, high, strict=True)]
    # Beneath a byte that varies, a byte of the same number takes all its values.
    compactness = log2(arc(lows) * arc(highs) / arc(whole, 1 << 16))
    if compactness > 0:
        evidence = min((len(pairs) - 1) * compactness, 3.0) * (arc(highs) < 64)
    else:
        chance = log2(len(lows)) + (len(lows) - 1) * log2(arc(lows) / 256)
        evidence = max(-STRONG, min(chance + 3, 0.0) - 2.5 * (max(lows) < 16))
    if len(pairs) >= 8 and len(lows) < 0.35 * min(len(pairs), 128) and any(value & 15 for value in lows):
        evidence -= 5
    if all(value % 50 == 0 for value in whole):
        evidence = STRONG
    # A steady step can look like no step at all in the low byte, some rows later.
    successive = _carries(whole, 1)
    return evidence + (successive if lag == 1 or successive > 4 else _carries(whole, lag))


def _joins_constant(low: bytes, top: int, lag: int) -> float:
    lows = set(low)
    if len(lows) == 1:
        value = top << 8 | low[0]
        if top == 0 or value == 0xFFFF:
            return 1.5
        if value % 100 == 0 or value in (512, 1024, 2048, 4096):
            return 1.5 if top < 64 else 0.0
        return -4.5 if low[0] == 0 else -1.0 if low[0] > 15 else -3.5
    steps = [new - old for old, new in zip(low, low[lag:], strict=False) if new != old]
    smooth = [step for step in steps if abs(signed(step)) <= NEAR]
    wraps = len(smooth) >= max(0.8 * len(steps), 8) and sum(abs(step) > NEAR for step in smooth) > 2
    rises = sum(step > 0 for step in steps) > 0.9 * len(steps) > 8
    reach = max(abs(signed(value)) for value in lows)
    spans_zero = min(lows) <= reach / 3 + 1 and 256 - max(lows) <= reach / 3 + 1 and reach <= 100
    if wraps or (spans_zero and not rises and looks_signed(low, 8)):
        return -6.0
    if top == 0 or (top == 255 and min(lows) > 127):
        return 2.0
    return -5.0 if max(lows) < 24 or (len(lows) > 12 and arc(lows) > 230) else -1.0


def _carries(whole: Sequence[int], lag: int) -> float:
    """Where a low byte moves smoothly, the byte above it changes when it overflows, and only then."""
    moves = [(old, new) for old, new in zip(whole, whole[lag:], strict=False) if old != new]
    if len(moves) < 6:
        return 0.0
    steps = [signed(new - old, 1 << 16) for old, new in moves]
    usual = median_low(steps)
    overflows = sum((old & 255) + (usual & 255) > 255 for old, _ in moves)
    if not 3 <= overflows <= len(moves) - 3:
        usual = signed(usual)
    near = [
        (move, step) for move, step in zip(moves, steps, strict=True) if abs(signed(step - usual)) <= NEAR
    ]
    if len(near) < 0.7 * len(moves):
        # Noise that fills exactly the low byte is a field of its own.
        is_calm = sum(old >> 8 != new >> 8 for old, new in moves) < 0.15 * len(moves)
        return -4.0 if is_calm and len(moves) >= 16 and len(near) < 0.45 * len(moves) else 0.0
    # Some jumps, as between the parts of a sample, land near by chance.
    wrong = max(sum(abs(step - usual) > NEAR for _, step in near) - 1 - (len(moves) - len(near)) / 2, 0)
    carried = sum(abs(step - usual) <= NEAR and old >> 8 != new >> 8 for (old, new), step in near)
    return 1.5 * STRONG * (carried - wrong) / (carried + wrong + 3)


def float_evidence(words: Sequence[bytes]) -> float | None:
    """The evidence that these big-endian words of 4 or 8 bytes are floats, or None if they can't be."""
    size = len(words[0])
    distinct = {word for word in words if any(word[1:]) or word[0] & 127}
    form, (least, most) = (">f", (1e-4, 1e7)) if size == 4 else (">d", (1e-4, 1e13))
    values = [abs(struct.unpack(form, word)[0]) for word in distinct]
    # Rounding leaves a few tiny values where there should be zeros.
    tiny = sum(1e-20 < value < least for value in values)
    if not values or tiny > 0.15 * len(values) or sum(least <= v < most for v in values) + tiny < len(values):
        return None
    if all(is_round(value, size) for value in values):
        return min(5.5 + 2 * len(values), 12.0) + (size == 8) * 5
    if size == 4 and 0 < max(values) - min(values) < 1e-5 * max(values):
        return None
    evidence = min(0.5 + 2 * len(values), 12.0)
    if len({word[:2] for word in distinct}) == 1 and size == 4:
        evidence = min(evidence, 4.0)
    if len(values) < 5:
        evidence -= 4 * sum(byte < 8 for word in distinct for byte in word[1:].rstrip(b"\0")) / len(values)
    columns = [bytes(word[index] for word in distinct) for index in range(size)]
    columns[0] = bytes(byte & 127 for byte in columns[0])
    for index in range(1, size):
        column = columns[index]
        holes = sum(not word[index] and any(word[index + 1 :]) for word in distinct)
        if holes > 0.3 * len(distinct) + (index == 1):
            evidence -= 12
        elif len(distinct) >= 5 and len(set(columns[index - 1])) > 1 and any(byte & 7 for byte in column):
            is_narrow = arc(column) < (48 if len(distinct) < 12 or index == 1 else 128)
            evidence -= 12 * is_narrow
    return evidence + (size == 8) * 2


def is_round(value: float, size: int) -> bool:
    """Whether a person might have typed it, or it is a small multiple of a power of two."""
    short = float(f"{value:.4g}")
    is_typed = (struct.unpack("f", struct.pack("f", short))[0] if size == 4 else short) == value
    return is_typed or (value < 1 << 14 and (value * 16).is_integer())
