"""The protocols `godot3` and `godot4`: what they remember, and how they are told from other traffic."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar
from weakref import WeakValueDictionary

from dissectors.formats.variant import VariantItem
from dissectors.godot.codec import SERVER, GodotCodec
from dissectors.godot.godot3 import ENET_NOTICE_BYTES, Godot3Codec, addresses_of
from dissectors.godot.godot4 import CHECKSUM, Godot4Codec
from dissectors.godot.memory import Memory
from dissectors.godot.packet import UNREAD, Packet
from dissectors.godot.replay import GodotReplay
from dissectors.toolkit import (
    CERTAIN,
    Link,
    Message,
    Mismatch,
    NetcordError,
    PayloadReader,
    Peer,
    Piece,
    Protocol,
    Reader,
    Sample,
    Session,
    UndeclaredCodec,
    UndeclaredProtocol,
    weigh_payloads,
)

if TYPE_CHECKING:
    from dissectors.godot.project.names import Project

_MD5 = re.compile(r"[0-9a-f]{32}")


class GodotSession(Session):
    protocol: GodotProtocol

    def __init__(self, protocol: Protocol, number: int) -> None:
        super().__init__(protocol, number)
        self.memory = Memory(self.protocol.project)

    def control(self, peer: Peer, type: str, fields: dict[str, Any], time: float) -> None:
        if type == "CONNECT" and fields.get("data", 0) > SERVER:
            self.memory.client_id = fields["data"]

    def players(self) -> list[str]:
        return [f"peer {self.memory.client_id}"] if self.memory.client_id else []


class GodotReader(PayloadReader):
    protocol: GodotProtocol

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        link = peer.link
        self._memory = memory = (
            session.memory if isinstance(session, GodotSession) else Memory(self.protocol.project)
        )
        memory.awaits_id = link.transport == "websocket" and link.from_start
        memory.others = self.protocol.clients
        transport = "websocket" if link.transport == "websocket" else "enet"
        self._codec = self.protocol.codec_class(peer.side, transport, memory)
        self._is_listed = session is None
        if session:
            peer.codec = self._codec

    def read(self, payload: bytes) -> Piece:
        if self.unit and self.unit.type == "text":
            raise Mismatch
        message = self._codec.take(payload)
        if not self._is_listed and self._memory.client_id:
            self._is_listed = True
            self.protocol.clients[self._memory.client_id] = self._memory
        return message

    def noted(self, message: Message) -> Message:
        """New messages need the connection's memory, which a message's own codec lacks."""
        super().noted(message)
        self.peer.codec = self._codec
        return message


class GodotProtocol(UndeclaredProtocol, abstract=True):
    transports = {"enet": None, "websocket": None}
    session = GodotSession
    contextual_keys = ("node", "spawner", "indexes", "to_peer", "from_peer")
    replay = GodotReplay
    codec_class: ClassVar[type[GodotCodec]]
    project: Project | None = None
    unjudged = ("What the calls mean: who may make them, their values, order and timing.",)

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self.default_codec = self.codec_class("client", "enet", Memory(self.project))
        self.clients: WeakValueDictionary[int, Memory] = WeakValueDictionary()
        """The memories of the open connections, by their clients' ids, which are drawn at random."""

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return GodotReader(self, peer, session)

    def codec(self, sender: Peer | None) -> UndeclaredCodec:
        if sender is None:
            return self.default_codec
        if not isinstance(sender.codec, self.codec_class):
            transport = "websocket" if sender.link.transport == "websocket" else "enet"
            return self.codec_class(sender.side, transport, Memory(self.project))
        return sender.codec

    def session_key(self, link: Link) -> Any:
        """Each connection is a session, but a server's later ones are recognised sooner."""
        return link.server.address

    def recognise(self, sample: Sample) -> float:
        # A Godot client connects with its peer id as the data.
        has_id = any(
            unit.type == "CONNECT" and unit.fields.get("data", 0) > SERVER for _, unit in sample.units
        )

        def weigh(message: Message) -> float:
            packet = message.codec.unpack(message.raw)[0]  # type: ignore[attr-defined]
            if any(fault.rule is UNREAD for fault in message.faults):
                return -1.0
            return self.weigh_packet(packet) or 4.0 * has_id

        return min(weigh_payloads(self, sample, weigh), CERTAIN)

    def weigh_packet(self, packet: Packet) -> float:
        """Bits of evidence in the text and the Variants of a packet. Negative if they are implausible."""
        evidence = 0.0
        for part in packet.parts:
            if isinstance(part.form, VariantItem):
                if part.form.header & 0xFFF0FF00:
                    return -1.0
                evidence += _variant_evidence(part.form)
            elif part.form == "text":
                if not (part.value.isprintable() and part.value) or "\ufffd" in part.value:
                    return -1.0
                evidence += min(8.0 + len(part.value), 16.0)
        return evidence + 16.0 * len(packet.sizes)


def _variant_evidence(item: VariantItem) -> float:
    """Zeros, which are what other protocols send most, read as Nil."""
    return 0.0 if item.kind.form == "nil" else 12.0 if item.header else 3.0


class Godot3(GodotProtocol):
    """Godot 3's high-level multiplayer: rpc, rset and send_bytes."""

    name = "godot3"
    codec_class = Godot3Codec
    rules = (UNREAD,)

    def channel_for(self, payload: bytes) -> int:
        return int(len(payload) != ENET_NOTICE_BYTES)

    def weigh_packet(self, packet: Packet) -> float:
        evidence = super().weigh_packet(packet)
        if not packet.body:
            return -1.0 if packet.fields["peer"] < SERVER else 0.0 if len(packet.data) == 8 else CERTAIN / 2
        source, target = addresses_of(packet)
        if source < SERVER or source == target or evidence < 0:
            return -1.0
        return evidence + 24.0 * (SERVER in (source, target) and evidence > 0)


class Godot4(GodotProtocol):
    """Godot 4's high-level multiplayer: calls, spawns and synchronised state."""

    name = "godot4"
    codec_class = Godot4Codec
    rules = (UNREAD, CHECKSUM)
    schema_kind = ".godot"

    def use_schemas(self, schemas: Mapping[str, Any]) -> None:
        if len(schemas) > 1:
            raise NetcordError(
                "load one Godot project. Of a client and a server, either has the methods of both"
            )
        for texts in schemas.values():
            from dissectors.godot.project.names import Project

            self.project = Project(texts)
            self.default_codec = Godot4Codec("client", "enet", Memory(self.project))

    def weigh_packet(self, packet: Packet) -> float:
        if packet.type == "SIMPLIFY_PATH":
            return CERTAIN if _MD5.fullmatch(packet.fields["checksum"]) else -1.0
        if "peer" in packet.fields:
            return 12.0 if packet.fields["peer"] > SERVER else -1.0
        # The engine sets no flags beside these commands.
        if not packet.call and packet.data[packet.body] & 0xF8 != 0x10 * (packet.type == "DELTA"):
            return -1.0
        return super().weigh_packet(packet)
