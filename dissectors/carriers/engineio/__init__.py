"""Engine.IO 4, which carries Socket.IO: one session over many HTTP requests, and then a WebSocket."""

from __future__ import annotations

import re
from dataclasses import replace
from urllib.parse import unquote

from dissectors.carriers.engineio.rules import RULES
from dissectors.carriers.websocket import WebSocket
from dissectors.toolkit import Link, Sample
from dissectors.toolkit.carrying.carrier import Carrier, CarrierReader, CarrierWriter, SessionKey, Setup, Unit
from dissectors.toolkit.reading.evidence import CERTAIN, RULED_OUT

_SID_IN_QUERY = re.compile(r"[?&]sid=([^&]{1,256})")
_VERSION_IN_QUERY = re.compile(r"[?&]EIO=(\d+)")
_SID_IN_OPEN = re.compile(rb'0\{[^\x1e]{0,1024}?"sid" *: *"([^"]{1,256})"')
_SOCKET_IO_EVENT = re.compile(rb'4(?:2|5\d{1,4}-)(?:/[^,]{0,256},)?\d{0,18}\["')
_PACKED_KEYS = (b"\xa4type", b"\xa4data", b"\xa3nsp")
"""The keys of an event in Socket.IO's msgpack parser."""
_EVENT_BITS = 16.0
_OWN_PARAMETERS = ("EIO", "transport", "sid", "t", "b64")


class EngineIo(Carrier):
    name = "engineio"
    title = "Engine.IO"
    runs_on = ("http", "websocket")
    is_game = True
    rules = RULES

    def recognise(self, sample: Sample) -> float:
        for _, unit in sample.units:
            if unit.handshake and (version := _VERSION_IN_QUERY.search(unit.fields.get("path", ""))):
                return CERTAIN if version[1] == "4" else RULED_OUT
        # Without the request, only the packets can tell. A text one begins with its type.
        texts = [unit.payload for _, unit in sample.units if unit.type == "text"]
        if not all(b"0" <= text[:1] <= b"6" for text in texts):
            return RULED_OUT
        if texts and _SID_IN_OPEN.match(texts[0]) and b'"pingInterval"' in texts[0]:
            return CERTAIN
        events = sum(_SOCKET_IO_EVENT.match(text) is not None for text in texts)
        events += sum(all(key in unit.payload for key in _PACKED_KEYS) for _, unit in sample.units)
        has_request = any(unit.handshake and "path" in unit.fields for _, unit in sample.units)
        return 0.0 if has_request else _EVENT_BITS * events

    def key(self, unit: Unit) -> SessionKey | None:
        if found := _SID_IN_QUERY.search(unit.fields.get("path", "")):
            return SessionKey(unquote(found[1]))
        opened = _SID_IN_OPEN.match(unit.payload) if unit.type == "response" else None
        return SessionKey(opened[1].decode(errors="replace"), opens=True) if opened else None

    def as_end(self, below: list[Carrier], setup: Setup) -> tuple[list[Carrier], Setup]:
        paths = (unit.fields["path"] for _, unit in setup.recorded if "path" in unit.fields)
        path, _, query = next(paths, "").partition("?")
        if not (path.startswith("/") and (path + query).isascii() and (path + query).isprintable()):
            path, query = "/socket.io/", ""
        # The game may have put a name or a token in the query.
        own = [part for part in query.split("&") if part and part.partition("=")[0] not in _OWN_PARAMETERS]
        query = "&".join([*own, "EIO=4", "transport=websocket"])
        return [WebSocket(True), self], replace(setup, path=f"{path}?{query}")

    def reader(self, link: Link) -> CarrierReader:
        from dissectors.carriers.engineio.reader import EngineIoReader

        return EngineIoReader()

    def writer(self, reader: CarrierReader, end: int) -> CarrierWriter:
        from dissectors.carriers.engineio.reader import EngineIoReader
        from dissectors.carriers.engineio.writer import EngineIoWriter

        assert isinstance(reader, EngineIoReader)
        return EngineIoWriter(reader, end)
