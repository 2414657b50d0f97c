"""Short games of Pong, scripted straight into the engine."""

from dissectors.pong.messages import BallUpdate, BatUpdate, Init
from tests.support.dialogue import Dialogue


def ball(x, vx=5, y=300, vy=0):
    return BallUpdate(x=x, y=y, vx=vx, vy=vy)


def bat(position, velocity=5):
    return BatUpdate(position=position, velocity=velocity)


def init(random, round=0):
    return Init(round=round, random=random)


def begun(protocol="pong", **options):
    """A dialogue and its connection, after the INITs have made the client player 1."""
    dialogue = Dialogue(protocol, **options)
    return dialogue, dialogue.connect().client(init(0x01020304)).server(init(0x70605040))


def roll(connection, side, *places, vx=5, after=0.02):
    for x in places:
        connection.send(side, ball(x, vx), after=after)
