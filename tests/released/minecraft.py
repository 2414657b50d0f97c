"""Minecraft's status handshake, as an example of your own protocol. Try it with `--load minecraft`."""

from netcord import Int, Length, Message, Protocol, Tag, Text, UInt, VarInt, VarUInt


class Packet(Message):
    length = Length(VarUInt(bits=21))


class Handshake(Packet, sender="client"):
    packet_id = Tag(0)
    protocol_version = VarInt(bits=32)
    address = Text(length=VarUInt(), doc="The server's name, as the player typed it")
    port = UInt(bits=16)
    intent = VarUInt(names={1: "status", 2: "login", 3: "transfer"})


class StatusRequest(Packet, sender="client"):
    packet_id = Tag(0)


class StatusResponse(Packet, sender="server"):
    packet_id = Tag(0)
    json = Text(length=VarUInt(), doc="The version, the players and the message of the day")


class Ping(Packet):
    packet_id = Tag(1)
    token = Int(bits=64, volatile=True, doc="The server sends it back")


class Minecraft(Protocol):
    """What a Minecraft client asks a server, to show it in its list."""

    name = "minecraft"
    transports = {"tcp": 25565}
    messages = [Handshake, StatusRequest, StatusResponse, Ping]
