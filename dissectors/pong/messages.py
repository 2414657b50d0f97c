"""Pong's three messages."""

from __future__ import annotations

from dissectors.pong.dialects import Reading
from dissectors.toolkit import Codec, Dialect, Int, Message, Padding, Reserved, Tag, UInt


class Init(Message):
    """Draws lots for the sides: the lower `random` is player 1, and a tie starts the next round."""

    kind = Tag(0, bits=2)
    round = UInt(bits=14, doc="counts from 0")
    random = UInt(bits=32, volatile=True)


class Update(Message, routine=True):
    """A message that some programs cut short. Its fields are then those that are left."""

    @classmethod
    def codec_for(cls, dialect: Dialect | str | None = None) -> Codec:
        codec = super().codec_for(dialect)
        if isinstance(codec.dialect, Reading) and cls.type in codec.dialect.shortened:
            codec = _SHORT_FORMS[cls.type].codec_for(codec.dialect)
            codec.message = cls
        return codec


class BatUpdate(Update, pace="every 20 ms while the bat moves"):
    """Where the sender's bat is."""

    kind = Tag(1, bits=2)
    unused = Reserved(bits=4)
    position = UInt(bits=10, doc="downwards, as player 1 sees it")
    velocity = Int(bits=16, unit="per 20 ms")


class BallUpdate(Update, pace="continually, from the ball's owner"):
    """Where the ball is, from the peer whose half it is in."""

    kind = Tag(2, bits=2)
    unused = Reserved(bits=4)
    x = UInt(bits=10, doc="0 is player 1's end")
    unused2 = Reserved(bits=6)
    y = UInt(bits=10, doc="downwards, as player 1 sees it")
    vx = Int(bits=16, unit="per 20 ms")
    vy = Int(bits=16, unit="per 20 ms")


class _ShortBat(Message):
    kind = Tag(1, bits=2)
    unused = Reserved(bits=4)
    position = UInt(bits=10)


class _ShortBall(Message):
    kind = Tag(2, bits=2)
    unused = Reserved(bits=4)
    x = UInt(bits=10)
    unused2 = Reserved(bits=6)
    start_of_y = Padding(bits=2)


_SHORT_FORMS: dict[str, type[Message]] = {"BAT_UPDATE": _ShortBat, "BALL_UPDATE": _ShortBall}
