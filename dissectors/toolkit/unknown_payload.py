"""The protocol of a game whose carrier is recognised, and whose payloads nothing decodes."""

from __future__ import annotations

import functools

from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.dialects import PLAIN
from dissectors.toolkit.errors import EncodeError
from dissectors.toolkit.extras.session import Session
from dissectors.toolkit.fields.base import Mismatch, Values
from dissectors.toolkit.findings import Rule
from dissectors.toolkit.formats.message import Data, Message, Piece
from dissectors.toolkit.peers import Peer
from dissectors.toolkit.reading.reader import Reader
from dissectors.toolkit.sample import Sample
from dissectors.toolkit.undeclared import UndeclaredCodec, UndeclaredProtocol


class _NoCodec(UndeclaredCodec):
    protocol = ""

    def read(self, raw: bytes) -> Message:
        raise Mismatch

    def write(self, type: str, fields: Values) -> bytes:
        raise EncodeError("the format of this game's payloads isn't known, so give the bytes in hex")


_ALL_DATA = dict.fromkeys(range(256), Data)


class _DataReader(Reader):
    def feed(self, data: bytes) -> list[Piece]:
        self.short_paths = _ALL_DATA
        return [Data(data)]


class UnknownPayload(UndeclaredProtocol, abstract=True):
    default_codec = _NoCodec()
    dialects = (PLAIN,)

    def recognise(self, sample: Sample) -> float:
        return 0.0

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return _DataReader(self, peer, session)

    @classmethod
    def all_rules(cls) -> tuple[Rule, ...]:
        return ()


@functools.cache
def protocol_for(carrier: type[Carrier]) -> type[UnknownPayload]:
    """It has the carrier's name, and each payload is one piece of data."""
    about = f"{carrier.title or carrier.name}, with payloads that nothing decodes."
    attributes = {"name": carrier.name, "transports": {carrier.name: None}, "__doc__": about}
    return type(carrier.__name__, (UnknownPayload,), attributes, abstract=True)
