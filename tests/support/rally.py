"""A tiny protocol whose referee finds whatever a test tells it to. Commands take it with `--load`."""

import struct

from analyzer.capture.writer import PcapngWriter
from analyzer.transport.synthesis import TcpConversation
from dissectors.toolkit import (
    Caption,
    Int,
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
from dissectors.toolkit.peers import Address

START = 1_766_000_000.0
PORT = 7000
FLAGS = ("--load", __file__, "-d", f"tcp.port=={PORT},rally")

FOUL = Rule("foul", "error", "Nobody fouls.", "2.1", about=("CALL",))
DAWDLE = Rule("dawdle", "warning", "Nobody dawdles.", "2.2", about=("CALL",))
STYLE = Rule("style", "note", "Any style will do.", about=("CALL",))
LET = Rule("let", "error", "A let is replayed.", "3", about=())
RUDE = Rule("rude", "error", "Names are polite.", "4", about=("NAME",))
CALLS = {"foul": 1, "dawdle": 2, "style": 3, "let": 4, "your foul": 5}


class Hit(Message, routine=True, pace="every 20 ms"):
    kind = Tag(1, bits=8)
    x = UInt(bits=16)
    spin = Int(bits=8)


class Call(Message):
    kind = Tag(2, bits=8)
    call = UInt(bits=8)


class Name(Message):
    kind = Tag(3, bits=8)
    name = Text(length=UInt(bits=8))


def hit(x=0, spin=0):
    return struct.pack("!BHb", 1, x, spin)


def call(what):
    return bytes([2, CALLS[what]])


def name(text):
    return bytes([3, len(text.encode())]) + text.encode()


class RallySession(Session):
    def __init__(self, protocol, number):
        super().__init__(protocol, number)
        self.names = {}

    def accepts(self, sample):
        return True

    def message(self, peer, message, time):
        if isinstance(message, Name):
            peer.name = self.names[message.name] = message.name
            if not message.name.isalnum():
                self.report(RUDE, peer, f"the name is {message.name}")
        elif isinstance(message, Call) and message.call == CALLS["let"]:
            self.exercised.add(LET)
        elif isinstance(message, Call):
            rule = {1: FOUL, 2: DAWDLE, 3: STYLE, 5: FOUL}[message.call]
            self.report(rule, peer.other if message.call == 5 else peer, f"a {rule.name} was called")

    def players(self):
        return list(self.names)

    def result(self):
        return "love all"


class RallyView(View):
    """A white ball at x, on a court of 100 by 50."""

    def __init__(self):
        self.x, self.player = 0, ""

    def apply(self, speaker, message, time):
        self.x = message.fields.get("x", self.x)
        self.player = message.fields.get("name", self.player)

    def picture(self):
        shapes = (Shape("box", 0, 0, 100, 1, "grey"), Shape("box", self.x, 23, 4, 4, label=self.player))
        return Picture(100, 50, shapes, (Caption(f"x is {self.x}"), Caption(self.player)))


class Rally(Protocol):
    name = "rally"
    messages = (Hit, Call, Name)
    rules = (FOUL, DAWDLE, STYLE, LET, RUDE)
    session = RallySession
    view = RallyView
    turn_based = True

    def session_key(self, link):
        return link.server.address


def packets(writes, *, host="10.0.0.2", start=START, every=0.02):
    """A connection on which each write, a side and its bytes, comes `every` seconds after the last."""
    wire = TcpConversation(Address("10.0.0.1", 50000), Address(host, PORT))
    made = wire.handshake(start)
    for count, (side, data) in enumerate(writes, 1):
        made += wire.data(int(side == "server"), data, round(start + count * every, 6))
    return made


def capture(path, *sessions, every=0.02):
    """Saves one session for each list of writes, one after the other."""
    start = START
    with path.open("wb") as file:
        writer = PcapngWriter(file)
        for number, writes in enumerate(sessions):
            for packet in packets(
                writes, host=f"10.1.{number // 256}.{number % 256}", start=start, every=every
            ):
                writer.packet(packet)
            start += every * (len(writes) + 1)
        writer.flush()
    return path
