"""Two protocols of a user's own, written for the first release. Don't bring this file up to date."""

import zlib

from netcord import (
    Bot,
    Caption,
    Checksum,
    Data,
    Int,
    Length,
    Message,
    Picture,
    Protocol,
    Rule,
    Session,
    Shape,
    Tag,
    Text,
    UInt,
    View,
)
from netcord.advanced import CERTAIN, FRAMING, RULED_OUT, Fault, Reader, StreamReader, count_bytes, opposite

NEXT = Rule("next", "error", "Each number is one more than the last.", reactive=True)
SHOUT = Rule("shout", "warning", "The words are in lower case.")


class Count(Message):
    magic = Tag(b"CT")
    length = Length(UInt(16))
    number = UInt(bits=8, range=(1, 20))
    words = Text(length=UInt(8))
    check = Checksum(UInt(16), zlib.crc32)


class CountReader(StreamReader):
    def feed(self, data):
        pieces = super().feed(data)
        for piece in pieces:
            if isinstance(piece, Count) and piece.words.isupper():
                text = f"it shouts at the {opposite(self.peer.side)}"
                piece.faults = [*piece.faults, Fault(SHOUT, text, "words")]
        return pieces


class Referee(Session):
    def opened(self, link, time):
        self.last = 0 if link.from_start else None

    def lost(self, peer, time):
        self.last = None

    def message(self, peer, message, time):
        peer.role = "odd" if peer.side == "client" else "even"
        if self.last is not None and message.number != self.last + 1:
            self.report(NEXT, peer, f"number is {message.number}; expected {self.last + 1}", "number")
        self.last = message.number

    def result(self):
        return f"counted to {self.last}"


class Bar(View):
    number = 0

    def apply(self, speaker, message, time):
        self.number = message.number

    def picture(self):
        return Picture(20, 2, [Shape("box", 0, 0, self.number, 2, "green")], [Caption(str(self.number))])


class Counter(Bot):
    def connected(self, line, now):
        self.deadline = now + self.duration
        if self.side == "client":
            line.send(Count(number=1, words="GO"))

    def received(self, line, message, now):
        if message.number < 12:
            line.send(Count(number=message.number + 1, words="and"))
        else:
            self.finish("counted to twelve")

    def tick(self, now):
        if now > self.deadline:
            self.finish("out of time")


class Tally(Protocol):
    name = "tally"
    messages = [Count]
    rules = [NEXT, SHOUT]
    session, view, bot = Referee, Bar, Counter

    def reader(self, peer, session=None):
        return CountReader(self, peer, session)

    def weigh(self, message):
        return super().weigh(message) + 8


class Hello(Message):
    player = Text(size=2)


class Step(Message):
    dx = Int(bits=16)


class WalkReader(Reader):
    """Only its position in the flow tells a datagram's type."""

    expected = Hello

    def feed(self, data):
        if len(data) != 2:
            return [Data(data, [Fault(FRAMING, f"a datagram has 2 bytes, not {count_bytes(len(data))}")])]
        message = self.expected.codec_for().reread(data)
        self.expected = Step
        return [message]


class Walker(Bot):
    def connected(self, line, now):
        self.deadline = now + self.duration
        line.send(Hello(player=self.side[:2]))

    def tick(self, now):
        if now > self.deadline:
            self.finish("tired")
        else:
            self.lines[0].send(Step(dx=self.random.randint(-9, 9)))


class Walk(Protocol):
    name = "walk"
    transports = {"udp": None}
    messages = [Hello, Step]
    bot = Walker

    def reader(self, peer, session=None):
        return WalkReader(self, peer, session)

    def recognise(self, sample):
        first = sample.chunks[0]
        return CERTAIN if first.side == "client" and first.data == b"cl" else RULED_OUT
