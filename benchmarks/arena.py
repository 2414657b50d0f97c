"""The declaration of the JSON game that the benchmarks read."""

from netcord import Float, Group, Int, JsonMessage, List, Protocol, Text, TextTag, UInt


class Player(Group):
    id = UInt(bits=32)
    name = Text()
    x = Float()
    y = Float()
    hp = Int(bits=32)


class State(JsonMessage, sender="server", routine=True):
    kind = TextTag("state")
    tick = UInt(bits=32)
    players = List(Player())


class Arena(Protocol):
    name = "arena"
    transports = {"websocket": None}
    messages = [State]
