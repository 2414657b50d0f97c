"""Formats that any game may use, each as a protocol that needs no declaration."""

from dissectors.formats.protobuf.protocol import ProtobufProtocol
from dissectors.formats.values.protocols import CborProtocol, JsonProtocol, MsgpackProtocol

__all__ = ["CborProtocol", "JsonProtocol", "MsgpackProtocol", "ProtobufProtocol"]
