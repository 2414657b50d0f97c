"""The head of an HTTP request or response."""

from __future__ import annotations

import re
from dataclasses import dataclass

HEAD_END = re.compile(rb"\n\r?\n")
_REQUEST_LINE = re.compile(r"([A-Za-z]+) +(\S+) +(HTTP/\d\.\d)")
_STATUS_LINE = re.compile(r"(HTTP/\d\.\d) +(\d{3})(?: +(.*))?")
_POLLING_QUERY = re.compile(r"[?&]EIO=4(?:&|$)")
"""Engine.IO's path is the game's choice, so only the query tells its requests from a page's."""


@dataclass(slots=True)
class Head:
    """A request, which has a `method`, or a reply, which has a `status`."""

    version: str
    headers: dict[str, str]
    """The headers by lower-case name. Repeated ones are joined with commas."""
    method: str = ""
    path: str = ""
    status: int = 0
    reason: str = ""

    def items(self, name: str) -> list[str]:
        return [item for part in self.headers.get(name, "").split(",") if (item := part.strip())]

    def has(self, name: str, token: str) -> bool:
        return token in (item.lower() for item in self.items(name))

    @property
    def is_upgrade(self) -> bool:
        """Whether it is meant as a WebSocket handshake, even a faulty one."""
        proof = "sec-websocket-key" if self.method else "sec-websocket-accept"
        return self.has("upgrade", "websocket") or proof in self.headers

    @property
    def is_polling(self) -> bool:
        """Whether it is a request that sends or fetches a game's messages."""
        return self.method in ("GET", "POST") and _POLLING_QUERY.search(self.path) is not None


def parse_head(data: bytes) -> Head | None:
    start, *lines = data.decode("latin-1").split("\n")
    headers: dict[str, str] = {}
    name = ""
    for line in lines:
        if line[:1] in (" ", "\t") and name:
            headers[name] = f"{headers[name]} {line.strip()}".strip()
        elif ":" in line:
            name, _, value = line.partition(":")
            name, value = name.strip().lower(), value.strip()
            headers[name] = f"{headers[name]}, {value}" if name in headers else value
    if match := _STATUS_LINE.fullmatch(start.strip()):
        return Head(match[1], headers, status=int(match[2]), reason=match[3] or "")
    if match := _REQUEST_LINE.fullmatch(start.strip()):
        return Head(match[3], headers, method=match[1], path=match[2])
    return None
