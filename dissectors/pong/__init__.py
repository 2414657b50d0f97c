"""Pong: two peers on TCP, each of which runs the ball in its own half."""

from dissectors.pong.messages import BallUpdate, BatUpdate, Init
from dissectors.toolkit import Protocol


class Pong(Protocol):
    """Two-player Pong in bit-packed messages, with no server in charge."""

    name = "pong"
    transports = {"tcp": 5432}
    messages = (Init, BatUpdate, BallUpdate)
