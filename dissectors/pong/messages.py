"""Pong's three messages."""

from dissectors.toolkit import Int, Message, Reserved, Tag, UInt


class Init(Message):
    """Draws lots for the sides: the lower `random` is player 1, and a tie starts the next round."""

    kind = Tag(0, bits=2)
    round = UInt(bits=14, doc="counts from 0")
    random = UInt(bits=32, volatile=True)


class BatUpdate(Message, routine=True, pace="every 20 ms while the bat moves"):
    """Where the sender's bat is."""

    kind = Tag(1, bits=2)
    unused = Reserved(bits=4)
    position = UInt(bits=10, doc="0 is the top of player 1's screen")
    velocity = Int(bits=16, unit="per 20 ms")


class BallUpdate(Message, routine=True, pace="continually, from the ball's owner"):
    """Where the ball is, from the peer whose half it is in."""

    kind = Tag(2, bits=2)
    unused = Reserved(bits=4)
    x = UInt(bits=10, doc="0 is player 1's end")
    unused2 = Reserved(bits=6)
    y = UInt(bits=10, doc="0 is the top of player 1's screen")
    vx = Int(bits=16, unit="per 20 ms")
    vy = Int(bits=16, unit="per 20 ms")
