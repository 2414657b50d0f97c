"""The ten messages, each one CBOR array or map in a WebSocket message of its own."""

from typing import Any

from dissectors.toolkit import Bytes, CborMessage, Float, Int, Message, Shaped, Tag, Text, UInt
from dissectors.wspong.court import HEIGHT, SIDE_NAMES, WIDTH
from dissectors.wspong.rules import SHAPE, VERSION

ARRAY = Shaped("array", "arrays, with the fields in the spec's order", shape="array")
MAP = Shaped("map", "maps keyed by the fields' names; the real programs send arrays", rule=SHAPE, shape="map")

REMOTE, LOCAL = 0, 1
STARTING, ABORTED = 0, 1
MOVEMENTS = {-1: "up", 0: "still", 1: "down"}
PLAUSIBLE_TIMES = range(10**11, 10**14)
"""Milliseconds, from 1973 on. Today's date lies outside in seconds, and in microseconds."""


def _height(doc: str) -> Float:
    return Float(range=(0.0, HEIGHT), doc=doc)


def _starting_time() -> UInt:
    return UInt(64, unit="ms since 1970", volatile=True)


class Packet(CborMessage, alone=True):
    __slots__ = ()


class Hello(Packet, sender="client"):
    """Opens the connection, and asks for a game."""

    version = UInt(8, range=(3, 3), default=3, rule=VERSION)
    id = Text(doc="The player's name")
    game_mode = UInt(8, names=("remote", "local"))
    parameters = Bytes(optional=True, doc="An empty array or map, in CBOR")


class RemoteGameStart(Packet, sender="server"):
    """An opponent is found. Until the start, either player may leave without losing."""

    enemy_username = Text()
    side = UInt(8, names=SIDE_NAMES, doc="The client's pad")
    starting_time = _starting_time()


class LocalGameStart(Packet, sender="server"):
    """A game is ready in which the client moves both pads."""

    starting_time = _starting_time()


class GameStartStatus(Packet, sender="server"):
    """The game starts, or the opponent has left and the client is back in the queue."""

    status = UInt(8, names=("starting", "aborted"))


class PositionUpdate(Packet, sender="server", routine=True, pace="every 10 ms"):
    """Where everything is after a tick."""

    msg_id = Tag(0)
    left_pad_y = _height("0 is the top")
    right_pad_y = _height("0 is the top")
    ball_x = Float(range=(0.0, WIDTH), doc="0 is the left end")
    ball_y = _height("0 is the top")


class PointScored(Packet, sender="server"):
    """A side has won a point, and play goes on from these positions."""

    msg_id = Tag(1)
    side = UInt(8, names=SIDE_NAMES, doc="Who won the point")
    left_pad_y = _height("0 is the top")
    right_pad_y = _height("0 is the top")
    ball_x = Float(range=(0.0, WIDTH), doc="0 is the left end")
    ball_y = _height("0 is the top")


class GameCompleted(Packet, sender="server"):
    """A side has won the last point, and with it the game."""

    msg_id = Tag(2)
    side = UInt(8, names=SIDE_NAMES, doc="The winner")


class GameAborted(Packet, sender="server"):
    """The client has won a remote game, as its opponent left."""

    msg_id = Tag(3)


class RemoteInput(Packet, sender="client", pace="on a change, at least 50 ms apart"):
    """How the client's pad moves from now on."""

    movement = Int(8, names=MOVEMENTS)


class LocalInput(Packet, sender="client", pace="on a change, at least 50 ms apart"):
    """How both pads move from now on."""

    left_movement = Int(8, names=MOVEMENTS)
    right_movement = Int(8, names=MOVEMENTS)


MESSAGES = (
    *(Hello, RemoteGameStart, LocalGameStart, GameStartStatus),
    *(PositionUpdate, PointScored, GameCompleted, GameAborted, RemoteInput, LocalInput),
)


def sound_fields(message: Message) -> dict[str, Any]:
    """The fields that are present, of their type and within range."""
    if not message.faults:
        return message.fields
    bad = {fault.field for fault in message.faults}
    return {name: value for name, value in message.fields.items() if name not in bad}
