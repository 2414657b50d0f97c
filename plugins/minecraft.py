"""Part of Minecraft's Java protocol, as an example of your own. Try it with `--load minecraft`.

The status query and the start of a login are the same in every version. The ids of later packets change
with each release, and those here are of 1.20.3 and 1.20.4. Whatever isn't listed shows as `data`.
"""

from collections.abc import Mapping
from typing import Any

from netcord import (
    Bool,
    Bytes,
    Compression,
    Float,
    Framing,
    Group,
    Int,
    List,
    Message,
    Protocol,
    Tag,
    Text,
    UInt,
    VarInt,
    VarUInt,
)

VERSION = 765
LOGINS = ["login", "other_login"]
"""Another version's login has a phase of its own, so that its later packets aren't misread."""


class Handshake(Message, sender="client", phase="handshake"):
    packet_id = Tag(0)
    protocol_version = VarInt(bits=32)
    address = Text(length=VarUInt(), doc="The server's name, as the player typed it")
    port = UInt(bits=16)
    intent = VarUInt(names={1: "status", 2: "login", 3: "transfer"})


class StatusRequest(Message, sender="client", phase="status"):
    packet_id = Tag(0)


class StatusResponse(Message, sender="server", phase="status"):
    packet_id = Tag(0)
    json = Text(length=VarUInt(), doc="The version, the players and the message of the day")


class Ping(Message, phase="status"):
    packet_id = Tag(1)
    token = Int(bits=64, volatile=True, doc="The server sends it back")


class LoginStart(Message, sender="client", phase="login"):
    packet_id = Tag(0)
    name = Text(length=VarUInt())
    uuid = Bytes(size=16)


class EncryptionResponse(Message, sender="client", phase=LOGINS):
    packet_id = Tag(1)
    secret = Bytes(length=VarUInt(), volatile=True)
    proof = Bytes(volatile=True)


class SetCompression(Message, sender="server", phase=LOGINS):
    packet_id = Tag(3)
    threshold = VarInt(bits=32, doc="Packets of this size or more are compressed from now on")


class Property(Group):
    name = Text(length=VarUInt())
    value = Text(length=VarUInt())
    is_signed = Bool()
    signature = Text(length=VarUInt(), when=lambda fields: fields["is_signed"])


class LoginSuccess(Message, sender="server", phase="login"):
    packet_id = Tag(2)
    uuid = Bytes(size=16)
    name = Text(length=VarUInt())
    properties = List(Property(), count=VarUInt())


class OtherLoginSuccess(Message, sender="server", phase="other_login"):
    packet_id = Tag(2)
    profile = Bytes()


class LoginAcknowledged(Message, sender="client", phase="login"):
    packet_id = Tag(3)


class RegistryData(Message, sender="server", phase="configuration"):
    packet_id = Tag(5)
    nbt = Bytes()


class FinishConfiguration(Message, sender="server", phase="configuration"):
    packet_id = Tag(2)


class ConfigurationAcknowledged(Message, sender="client", phase="configuration"):
    packet_id = Tag(2)


class ConfirmTeleport(Message, sender="client", phase="play"):
    packet_id = Tag(0x00)
    teleport = VarInt(bits=32)


class Chat(Message, sender="client", phase="play"):
    packet_id = Tag(0x05)
    text = Text(length=VarUInt())
    timestamp = Int(bits=64, unit="ms", volatile=True)
    salt = Int(bits=64, volatile=True)
    is_signed = Bool()
    signature = Bytes(size=256, volatile=True, when=lambda fields: fields["is_signed"])
    seen_count = VarInt(bits=32)
    seen = Bytes(size=3)


class ReconfigurationAcknowledged(Message, sender="client", phase="play"):
    packet_id = Tag(0x0B)


class KeepAliveReply(Message, sender="client", phase="play"):
    packet_id = Tag(0x15)
    token = Int(bits=64, volatile=True)


class Move(Message, sender="client", phase="play", routine=True):
    packet_id = Tag(0x17)
    x = Float(bits=64)
    y = Float(bits=64)
    z = Float(bits=64)
    on_ground = Bool()


class SwingArm(Message, sender="client", phase="play"):
    packet_id = Tag(0x33)
    hand = VarUInt(names=("main", "off"))


class PluginMessage(Message, sender="server", phase="play"):
    packet_id = Tag(0x18)
    channel = Text(length=VarUInt())
    data = Bytes()


class KeepAlive(Message, sender="server", phase="play"):
    packet_id = Tag(0x24)
    token = Int(bits=64, volatile=True)


class JoinGame(Message, sender="server", phase="play"):
    packet_id = Tag(0x29)
    entity = Int(bits=32)
    is_hardcore = Bool()
    dimensions = List(Text(length=VarUInt()), count=VarUInt())
    max_players = VarInt(bits=32)
    view_distance = VarInt(bits=32, unit="chunks")
    world = Bytes(doc="The settings of the world that the player enters")


class PlacePlayer(Message, sender="server", phase="play"):
    packet_id = Tag(0x3E)
    x = Float(bits=64)
    y = Float(bits=64)
    z = Float(bits=64)
    yaw = Float(bits=32, unit="degrees")
    pitch = Float(bits=32, unit="degrees")
    relative = UInt(bits=8, doc="A bit for each of the five values that is an offset")
    teleport = VarInt(bits=32)


class RemoveEntities(Message, sender="server", phase="play"):
    packet_id = Tag(0x40)
    entities = List(VarInt(bits=32), count=VarUInt())


class SetHealth(Message, sender="server", phase="play"):
    packet_id = Tag(0x5B)
    health = Float(bits=32)
    food = VarInt(bits=32)
    saturation = Float(bits=32)


class SystemChat(Message, sender="server", phase="play"):
    packet_id = Tag(0x69)
    nbt = Bytes()
    in_action_bar = Bool()


class TeleportEntity(Message, sender="server", phase="play", routine=True):
    packet_id = Tag(0x6D)
    entity = VarInt(bits=32)
    x = Float(bits=64)
    y = Float(bits=64)
    z = Float(bits=64)
    yaw = UInt(bits=8, unit="1/256 turn")
    pitch = UInt(bits=8, unit="1/256 turn")
    on_ground = Bool()


def after_handshake(fields: Mapping[str, Any]) -> str:
    if fields["intent"] == 1:
        return "status"
    return "login" if fields["protocol_version"] == VERSION else "other_login"


class Minecraft(Protocol):
    """A Minecraft client's status query, or its login and some of its play."""

    name = "minecraft"
    transports = {"tcp": 25565}
    partial = True
    max_message_size = 1 << 23
    carriers = [
        Framing(VarUInt(bits=21), until="encrypted"),
        Compression("zlib", size=VarUInt(), threshold=SetCompression.threshold),
    ]
    messages = [
        *(Handshake, StatusRequest, StatusResponse, Ping),
        *(LoginStart, EncryptionResponse, SetCompression, LoginSuccess, OtherLoginSuccess, LoginAcknowledged),
        *(RegistryData, FinishConfiguration, ConfigurationAcknowledged),
        *(ConfirmTeleport, Chat, ReconfigurationAcknowledged, KeepAliveReply, Move, SwingArm),
        *(PluginMessage, KeepAlive, JoinGame, PlacePlayer, RemoveEntities, SetHealth, SystemChat),
        TeleportEntity,
    ]
    transitions = {
        "handshake": {Handshake: after_handshake},
        "other_login": {EncryptionResponse: "encrypted", OtherLoginSuccess: "other_play"},
        "login": {EncryptionResponse: "encrypted", LoginAcknowledged: "configuration"},
        "configuration": {ConfigurationAcknowledged: "play"},
        "play": {ReconfigurationAcknowledged: "configuration"},
    }
