"""SPPBTP games in any dialect, written by hand from the memo."""

from itertools import pairwise
from random import Random

from tests.support.dialogue import Dialogue

INTRODUCTION = ["S HELO 1.0 50 16 Ann", "C NAME 1.0 Bob", "S SERV 2"]
GAME = [
    *INTRODUCTION,
    "C BALL 5 200 420 +1 @",
    "S BALL 16 3 10 -1",
    "C MISS the sun was in my eyes",
    "S BALL 0 7 7 1",
    "C BALL 12 4 9 -1 o",
    "S MISS",
    "C DONE good game",
    "S QUIT bye",
]
SIDES = {"S": "server", "C": "client"}


def buffered(size, end=b"\0", fill=None):
    """Commands written over one another in one buffer, or over `fill` each time."""
    buffer = bytearray(size)

    def write(text):
        if fill:
            buffer[:] = Random(text).choices(fill, k=size)
        buffer[: len(text + end)] = text + end
        return bytes(buffer)

    return write


WRITERS = {
    "crlf": lambda: lambda text: text + b"\r\n",
    "lf": lambda: lambda text: text + b"\n",
    "cr": lambda: lambda text: text + b"\r",
    "crlf-nul": lambda: lambda text: text + b"\r\n\0",
    "lf-nul": lambda: lambda text: text + b"\n\0",
    "nul": lambda: lambda text: text + b"\0",
    "unterminated": lambda: lambda text: text,
    "lf but MISS": lambda: lambda text: text if text.startswith(b"MISS") else text + b"\n",
    "stale buffer": lambda: buffered(128),
    "stack buffer": lambda: buffered(50, fill=b"\0\0\0\n\r\x7f\xff\x80 az09"),
    "line buffer": lambda: buffered(256, b"\r\n\0"),
    "large buffer": lambda: buffered(8192, b"\n\0"),
}


def play(lines, server="crlf", client="crlf", *, cut=None, hop=False, swap=False, only=None, dialogue=None):
    """A line is `S text`, `C text`, `S close`, or seconds to the next line in place of 0.2.

    `cut` gives the offsets at which TCP cuts a write. With `hop`, each of the client's commands opens a
    new connection, and with `swap` the ends trade roles.
    """
    dialogue = dialogue or Dialogue()
    writers = {"S": WRITERS[server](), "C": WRITERS[client]()}
    connection, used, wait = dialogue.connect(), False, 0.2
    for line in lines:
        if not isinstance(line, str):
            wait = line
            continue
        who, text = line.split(" ", 1)
        side = SIDES["SC"[who == "S"] if swap else who]
        if hop and side == "client" and used:
            connection.close("client").close("server", after=0)
            connection = dialogue.connect()
        used = used or side == "client"
        if only not in (None, side):
            dialogue.step(wait)
        elif text == "close":
            connection.close(side, after=wait)
        else:
            data = writers[who](text.encode("latin-1"))
            for start, stop in pairwise([0, *(cut(len(data)) if cut else ()), len(data)]):
                connection.wire(side, data[start:stop], after=0.0001 if start else wait)
        wait = 0.2
    return dialogue


def found(dialogue):
    """The findings of the memo's own rules. tests/verdicts has those of how a game ends."""
    own = [finding for finding in dialogue.findings() if not finding.rule.startswith("session.")]
    return [(finding.rule.removeprefix("sppbtp."), finding.peer) for finding in own]
