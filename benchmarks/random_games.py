"""Random home-made protocols, played with game-like values, and the true boundaries of their fields.

It shares no code with netcord's declarations. With `unusual`, games also get features that were kept out
of sight while `learn` was developed.
"""

from __future__ import annotations

import math
import struct
import zlib
from binascii import crc_hqx
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import xor
from random import Random
from typing import Literal, NamedTuple

from analyzer.capture.packets import Packet
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.toolkit.peers import Address

START = 1_766_000_000.0
SMALLEST_COMPRESSED = 24
NAMES = ["ada", "Bob", "xX_sniper_Xx", "Zoë", "player4", "kim", "Gandalf", "n00b", "Mr Pink", "bot-17"]
WORDS = "gg hello anyone here? nice shot lag again! go left I need help lol brb well played the flag".split()  # noqa: SIM905
SUMS: list[tuple[int, Callable[[bytes], int]]] = [
    (4, zlib.crc32),
    (4, zlib.adler32),
    (2, lambda data: crc_hqx(data, 0xFFFF)),
    (2, sum),
    (1, sum),
    (1, lambda data: reduce(xor, data, 0)),
]


class Moment(NamedTuple):
    time: float
    connection: int
    entity: int


Value = Callable[[Moment], float]
Writer = Callable[[Moment], list[bytes]]
"""Gives the bytes of each field."""


class Sent(NamedTuple):
    time: float
    connection: int
    end: int
    type: int
    fields: list[bytes]
    """As a declaration would see them: inflated, and then without the length."""
    wire: bytes


@dataclass
class Kind:
    number: int
    end: int
    rate: float
    """Messages a second, or 0 for one at the start."""
    body: list[Writer] = field(default_factory=list)


class Game:
    def __init__(self, seed: int, *, unusual: bool = False, seconds: float = 0) -> None:
        self.random = random = Random(seed)
        self.unusual = unusual
        self.order: Literal["big", "little"] = random.choice(["big", "little"])
        self.transport = random.choice(["tcp", "udp"])
        streams = ["length"] * 5 + ["varint", "fixed", "fixed"]
        self.framing = random.choice(streams if self.transport == "tcp" else ["none"] * 3 + ["length"])
        self.players = random.randint(1, 4)
        self.seconds = seconds or random.uniform(4, 12)
        self.magic = random.choice([b"", b"", b"", b"GM", b"NETG", random.randbytes(2), random.randbytes(4)])
        self.type_width = random.choice([1, 1, 1, 2, 2, 4])
        self.length_width = random.choice([2, 2, 4])
        self.counts_all = random.random() < 0.4
        is_udp = self.transport == "udp"
        chances = {"sequence": 0.6 if is_udp else 0.2, "clock": 0.2, "token": 0.15}
        self.header = ["type", *(name for name, chance in chances.items() if random.random() < chance)]
        self.header += ["ack"] * ("sequence" in self.header and is_udp and random.random() < 0.5)
        self.header += ["length"] * (self.framing == "length")
        if self.framing != "fixed":
            random.shuffle(self.header)
        self.sequence_width = random.choice([1, 2, 2, 4])
        self.checksum = random.choice(SUMS) if random.random() < (0.35 if is_udp else 0.1) else None
        self.compresses = self.framing == "length" and not self.checksum and random.random() < 0.2
        self.checksum = None if self.framing == "varint" else self.checksum
        self.kinds = list(self._kinds())

    def _kinds(self) -> Iterator[Kind]:
        random = self.random
        count = random.randint(4, 12)
        numbers = random.choice(
            [list(range(count)), list(range(1, count + 1)), random.sample(range(1, 120), count)]
        )
        for index, number in enumerate(random.sample(numbers, count)):
            rate = random.uniform(8, 30) if index < 2 else random.choice([0, 0, 0.5, 1, 2, 4, 10])
            kind = Kind(number, index % 2, rate)
            kind.body = [self._number() for _ in range(random.randint(index < 2, 6))]
            roll = random.random()
            if roll < 0.25:
                kind.body.insert(random.randint(0, len(kind.body)), self._text(is_last=False))
            elif roll < 0.3:
                kind.body.append(self._text(is_last=True))
            elif roll < 0.5:
                kind.body[3:] = [self._list()]
            if self.unusual and random.random() < 0.5:
                kind.body.insert(random.randint(0, max(len(kind.body) - 1, 0)), self._oddity())
            yield kind

    def _integer(self, width: int, value: Value) -> Writer:
        return lambda at: [(int(value(at)) % 256**width).to_bytes(width, self.order)]

    def _walk(self, low: float, high: float) -> Value:
        """Something that moves smoothly, on a path of its own for each entity."""
        phase, speed = self.random.uniform(0, 6), self.random.uniform(0.1, 1.5)
        return lambda at: low + (high - low) * (1 + math.sin(phase + at.entity * 2.1 + speed * at.time)) / 2

    def _sticky(self, draw: Callable[[], float], chance: float) -> Value:
        values: defaultdict[int, float] = defaultdict(draw)

        def value(at: Moment) -> float:
            if self.random.random() < chance:
                values[at.entity] = draw()
            return values[at.entity]

        return value

    def _rising(self, start: int, step: Callable[[], int]) -> Value:
        values: defaultdict[tuple[int, int], int] = defaultdict(lambda: start)

        def value(at: Moment) -> float:
            values[at.connection, at.entity] += step()
            return values[at.connection, at.entity]

        return value

    def _float(self, form: str, value: Value) -> Writer:
        return lambda at: [struct.pack((">" if self.order == "big" else "<") + form, value(at))]

    def _number(self) -> Writer:
        random, pick = self.random, self.random.choice
        base, reach, few = pick([0, 1, 100, 1000]), pick([100, 640, 1000, 4000]), random.randint(2, 8)
        since, constant = random.randrange(10 ** pick([1, 5, 8])), pick([1, 2, 3, 20, 60, 100])
        walk = self._walk(pick([0, -reach]), reach)
        makers: list[Callable[[], Writer]] = [
            lambda: self._integer(pick([1, 2, 4]), lambda at: at.entity + base % 101),
            lambda: self._integer(pick([2, 4]), lambda at: at.entity + base),
            lambda: self._integer(pick([2, 4]), self._rising(base, lambda: 1)),
            lambda: self._integer(4, lambda at: since + at.time * 1000),
            lambda: self._integer(pick([4, 8]), lambda at: (START + at.time) * 1000),
            lambda: self._integer(pick([2, 2, 4]), walk),
            lambda: self._integer(pick([2, 2, 4]), lambda at: random.randint(0, reach)),
            lambda: self._integer(pick([1, 2]), self._walk(-few * 10, few * 10)),
            lambda: self._integer(1, self._sticky(lambda: random.randint(-1, 1), 0.3)),
            lambda: self._integer(pick([1, 1, 2]), self._sticky(lambda: random.randint(0, 100), 0.1)),
            lambda: self._integer(1, self._sticky(lambda: random.randint(0, 1), 0.2)),
            lambda: self._integer(1, lambda at: random.randrange(few)),
            lambda: self._integer(1, self._sticky(lambda: random.getrandbits(few), 0.3)),
            lambda: self._integer(pick([2, 4]), self._rising(0, lambda: pick([0, 0, 10, 25, 100]))),
            lambda: self._integer(
                pick([4, 4, 8]), self._sticky(lambda: random.getrandbits(64), pick([0, 1]))
            ),
            lambda: self._integer(pick([1, 2, 4]), lambda at: constant),
            lambda: self._float("f", walk),
            lambda: self._float("f", walk),
            lambda: self._float("f", self._walk(-math.pi, math.pi)),
            lambda: self._float("f", self._sticky(lambda: pick([-1, 0, 1, 0.5, random.uniform(-1, 1)]), 0.3)),
            lambda: self._float("f", lambda at: round(walk(at) * 4) / 4),
            lambda: self._float(pick("fd"), walk),
        ]
        return pick(makers)()

    def _text(self, *, is_last: bool, is_name: bool = False) -> Writer:
        random = self.random
        style = (
            "rest"
            if is_last and self.framing != "fixed"
            else random.choice([1, 1, 2, 4, "nul", "nul", "pad"])
        )
        is_name, size = is_name or style == "pad" or random.random() < 0.5, random.choice([16, 20, 32])

        def write(at: Moment) -> list[bytes]:
            words = (
                [NAMES[at.entity % len(NAMES)]] if is_name else random.choices(WORDS, k=random.randint(1, 7))
            )
            text = " ".join(words).encode()
            if isinstance(style, int):
                return [len(text).to_bytes(style, self.order), text]
            return [text if style == "rest" else text + b"\0" if style == "nul" else text.ljust(size, b"\0")]

        return write

    def _list(self, *, is_counted: bool = False) -> Writer:
        random = self.random
        item = [self._number() for _ in range(random.randint(1, 5))]
        if random.random() < 0.2:
            item.insert(random.randint(0, len(item)), self._text(is_last=False, is_name=True))
        width = random.choice([1, 1, 2, 4] + [0] * (self.framing != "fixed" and not is_counted))
        least, most = random.randint(0, 2), random.randint(3, 12)
        size = self._sticky(lambda: random.randint(least, most), random.choice([0.05, 0.3, 1]))

        def write(at: Moment) -> list[bytes]:
            count = int(size(at._replace(entity=0)))
            fields = [one for n in range(count) for part in item for one in part(at._replace(entity=n + 1))]
            return [count.to_bytes(width, self.order), *fields] if width else fields

        return write

    def _oddity(self) -> Writer:
        random, pick = self.random, self.random.choice
        walk, flag, extra = (
            self._walk(-500, 500),
            self._sticky(lambda: random.randint(0, 1), 0.4),
            self._number(),
        )
        uuid = self._sticky(lambda: random.getrandbits(128), 0)

        def wide_text(at: Moment) -> list[bytes]:
            name = NAMES[at.entity % len(NAMES)]
            return [len(name).to_bytes(2, self.order), name.encode(f"utf-16-{self.order[0]}e")]

        def blob(at: Moment) -> list[bytes]:
            data = random.randbytes(random.randint(1, 60))
            return [len(data).to_bytes(2, self.order), data]

        makers: list[Callable[[], Writer]] = [
            lambda: self._integer(3, self._rising(70_000, lambda: 3)),
            lambda: self._integer(4, lambda at: walk(at) * 65536),
            lambda: self._integer(2, lambda at: at.time * 9000 + at.entity * 20_000),
            lambda: self._integer(1, lambda at: at.time * 90 + at.entity * 50),
            lambda: self._integer(16, uuid),
            lambda: self._integer(pick([1, 2, 3]), lambda at: 0),
            lambda: self._float("e", walk),
            lambda: self._float("d", lambda at: START + at.time),
            lambda: lambda at: [_varint(int(abs(walk(at))))],
            lambda: lambda at: [b"\1", *extra(at)] if flag(at) else [b"\0"],
            lambda: self._list(is_counted=True),
            lambda: self._text(is_last=False),
            lambda: wide_text,
            lambda: blob,
        ]
        return pick(makers)()

    def play(self) -> list[Sent]:
        random, due = self.random, []
        for connection in range(self.players):
            joined = connection * 0.4
            for kind in self.kinds:
                count = max(int(kind.rate * (self.seconds - joined)), 1)
                step = 1 / kind.rate if kind.rate else 0.0
                shake = step if kind.rate < 8 else 0.001
                due += [
                    (joined + 0.01 + n * step + random.uniform(0, shake), connection, kind)
                    for n in range(count)
                ]
        sequences: defaultdict[tuple[int, int], int] = defaultdict(int)
        tokens = [random.randbytes(4) for _ in range(self.players)]
        bodies = []
        for time, connection, kind in sorted(due, key=lambda one: one[0]):
            entity = random.randint(1, self.players + 2) if kind.end and kind.number % 2 else connection + 1
            body = [one for part in kind.body for one in part(Moment(time, connection, entity))]
            bodies.append((time, connection, kind, body))
        self.compresses &= any(len(b"".join(body)) > SMALLEST_COMPRESSED for *_, body in bodies)
        sent = []
        for time, connection, kind, body in bodies:
            sequences[connection, kind.end] += 1
            numbers = {
                "sequence": (sequences[connection, kind.end], self.sequence_width),
                "ack": (sequences[connection, 1 - kind.end], self.sequence_width),
                "clock": (int(time * 1000) + 40_000, 4),
                "token": (int.from_bytes(tokens[connection]), 4),
            }
            sent.append(Sent(time, connection, kind.end, kind.number, *self._wrapped(kind, body, numbers)))
        return sent

    def _wrapped(
        self, kind: Kind, body: list[bytes], numbers: dict[str, tuple[int, int]]
    ) -> tuple[list[bytes], bytes]:
        def head(number: int, length: int) -> list[bytes]:
            values = {**numbers, "type": (number, self.type_width), "length": (length, self.length_width)}
            words = [
                (value % 256**width).to_bytes(width, self.order)
                for value, width in map(values.__getitem__, self.header)
            ]
            return [self.magic, *words]

        data, number = b"".join(body), kind.number
        if self.compresses and len(data) > SMALLEST_COMPRESSED:
            data, number = zlib.compress(data), number | 0x80 << 8 * (self.type_width - 1)
        tail = self.checksum[0] if self.checksum else 0
        header = head(number, len(data) + (len(b"".join(head(0, 0))) + tail) * self.counts_all)
        wire = b"".join(header) + data
        fields = [*header, *body]
        if self.compresses:
            fields = [*head(kind.number, 0), *body]
            del fields[1 + self.header.index("length")]
        if self.checksum:
            fields.append((self.checksum[1](wire) % 256**tail).to_bytes(tail, self.order))
            wire += fields[-1]
        if self.framing == "varint":
            fields.insert(0, _varint(len(wire)))
            wire = fields[0] + wire
        return [one for one in fields if one], wire

    def packets(self, sent: list[Sent]) -> Iterator[Packet]:
        """On TCP, messages that are close in time share a write."""
        server, wires = Address("10.0.0.2", 7000), []
        for connection in range(self.players):
            client = Address(f"10.0.1.{connection + 1}", 50000 + connection)
            wires.append((TcpConversation if self.transport == "tcp" else UdpConversation)(client, server))
            wire = wires[-1]
            yield from wire.handshake(START) if isinstance(wire, TcpConversation) else ()
        writes: list[list[Sent]] = []
        latest: dict[tuple[int, int], list[Sent]] = {}
        for one in sent:
            write = latest.get((one.connection, one.end))
            if write and self.transport == "tcp" and one.time - write[0].time < 0.012:
                write.append(one)
            else:
                writes.append(latest.setdefault((one.connection, one.end), []))
                writes[-1] = latest[one.connection, one.end] = [one]
        for write in writes:
            data = b"".join(one.wire for one in write)
            yield from wires[write[0].connection].data(write[0].end, data, START + write[0].time)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
