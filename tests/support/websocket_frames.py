"""Frames and heads built straight from RFC 6455, and ways to feed them to the layer."""

import random
import zlib

from dissectors.carriers.websocket.reader import WebSocketReader

CLIENT, SERVER = 0, 1
KEY = bytes.fromhex("37fa213d")
REQUEST = (
    b"GET /chat HTTP/1.1\r\nHost: game.test\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
REPLY = (
    b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Accept: s3pPLMBiTxaQ9kYGzzhZRbK+xOo=\r\n\r\n"
)


def frame(first, payload=b"", key=b""):
    size, masked = len(payload), 0x80 if key else 0
    if size < 126:
        length = bytes([masked | size])
    elif size < 65536:
        length = bytes([masked | 126]) + size.to_bytes(2)
    else:
        length = bytes([masked | 127]) + size.to_bytes(8)
    if key:
        payload = bytes(byte ^ key[index % 4] for index, byte in enumerate(payload))
    return bytes([first]) + length + key + payload


def with_header(head, line):
    return head[:-2] + line.encode() + b"\r\n\r\n"


def offering(head, extensions):
    return with_header(head, f"Sec-WebSocket-Extensions: {extensions}") if extensions else head


def opened(extensions=""):
    layer = WebSocketReader(handshake=True)
    layer.feed(CLIENT, offering(REQUEST, extensions))
    layer.feed(SERVER, offering(REPLY, extensions))
    return layer


def deflated(*payloads):
    """The payloads compressed with context takeover."""
    compressor = zlib.compressobj(wbits=-15)
    return [(compressor.compress(each) + compressor.flush(zlib.Z_SYNC_FLUSH))[:-4] for each in payloads]


def cut(data, how):
    """`how` is "whole", "bytes" or a seed."""
    if how == "whole":
        return [data]
    chance, pieces, at = random.Random(how), [], 0
    while at < len(data):
        size = 1 if how == "bytes" else chance.randint(1, 40)
        pieces.append(data[at : at + size])
        at += size
    return pieces


SPLITS = ["whole", "bytes", 1, 2]


def feed(layer, end, data, how="whole"):
    return [unit for piece in cut(data, how) for unit in layer.feed(end, piece)]


def broken(units):
    return [fault.rule.name.removeprefix("websocket.") for unit in units for fault in unit.faults]


def blamed(units):
    return [fault for unit in units for fault in unit.faults if fault.rule.level != "note"]


def messages(units):
    return [unit.payload for unit in units if unit.kind == "message"]
