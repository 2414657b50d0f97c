"""The HTTP heads of the opening handshake (RFC 6455 §4): reading, judging and writing them."""

from __future__ import annotations

import binascii
import re
from collections.abc import Callable, Iterator
from typing import Any

from dissectors.carriers.http.head import HEAD_END, Head, parse_head
from dissectors.carriers.websocket import rules
from dissectors.carriers.websocket.deflate import FULL_WINDOW_BITS, Deflate
from dissectors.carriers.websocket.limits import MAX_HEAD_BYTES
from dissectors.toolkit import Fault

_NEEDED_HEADERS = (b"upgrade:", b"connection:", b"sec-websocket-", b"content-length:", b"transfer-encoding:")
_NAMING_HEADERS = (b"host:", b"sec-websocket-protocol:")
_GUID = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
DEFLATE = "permessage-deflate"
_FLAGS = ("server_no_context_takeover", "client_no_context_takeover")
_WINDOWS = ("server_max_window_bits", "client_max_window_bits")
_WINDOW_VALUES = {str(bits): bits for bits in range(8, FULL_WINDOW_BITS + 1)}
_FIELD_HEADERS = {
    "host": "host",
    "origin": "origin",
    "subprotocol": "sec-websocket-protocol",
    "extensions": "sec-websocket-extensions",
}

Parameters = list[tuple[str, str | None]]


def extensions_of(head: Head) -> list[tuple[str, Parameters]]:
    extensions = []
    for item in head.items("sec-websocket-extensions"):
        name, *parts = (part.strip() for part in item.lower().split(";"))
        pairs = (part.partition("=") for part in parts if part)
        parameters = [(key.strip(), value.strip(' \t"') if sign else None) for key, sign, value in pairs]
        extensions.append((name, parameters))
    return extensions


def fields_of(head: Head) -> dict[str, Any]:
    line = {"path": head.path} if head.method else {"status": head.status, "reason": head.reason}
    return line | {name: head.headers[key] for name, key in _FIELD_HEADERS.items() if key in head.headers}


def starts_with_upgrade(first_bytes: bytes) -> bool | None:
    """Whether a direction starts with an upgrade request or its 101. None: more bytes are needed."""
    openings = (b"GET ", b"HTTP/1.1 101", b"HTTP/1.0 101")
    if not first_bytes.startswith(openings):
        return None if any(opening.startswith(first_bytes) for opening in openings) else False
    end = HEAD_END.search(first_bytes, 0, MAX_HEAD_BYTES)
    if end is None:
        line, complete, _ = first_bytes.partition(b"\n")
        hopeless = len(first_bytes) >= MAX_HEAD_BYTES or (complete and b"HTTP/" not in line)
        return False if hopeless else None
    head = parse_head(first_bytes[: end.end()])
    return head is not None and head.is_upgrade


def accept_value(key: str) -> str:
    import hashlib

    digest = hashlib.sha1((key + _GUID).encode("latin-1"), usedforsecurity=False).digest()
    return binascii.b2a_base64(digest, newline=False).decode()


def upgrade_request(host: str, path: str, key: str) -> bytes:
    """`key` is the header's value: 16 random bytes in base64."""
    return (
        f"GET {path} HTTP/1.1\r\nHost: {host}\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        f"Sec-WebSocket-Key: {key}\r\nSec-WebSocket-Version: 13\r\n\r\n"
    ).encode()


def accept_reply(key: str) -> bytes:
    return (
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        f"Sec-WebSocket-Accept: {accept_value(key)}\r\n\r\n"
    ).encode()


def _shown(head: Head, name: str) -> str:
    value = head.headers.get(name.lower())
    return f"{name} is missing" if value is None else f"{name} is {value[:80]!r}"


def _upgrade_problems(head: Head) -> list[str]:
    wanted = {"Upgrade": "websocket", "Connection": "Upgrade"}
    return [
        f"{_shown(head, name)}, expected {token}"
        for name, token in wanted.items()
        if not head.has(name.lower(), token.lower())
    ]


def request_faults(request: Head) -> Iterator[Fault]:
    problems = _upgrade_problems(request)
    if request.method != "GET" or request.version < "HTTP/1.1":
        problems.append(
            f"the request is {request.method[:20]} in {request.version}, expected GET in HTTP/1.1"
        )
    if "host" not in request.headers:
        problems.append("Host is missing")
    if problems:
        yield Fault(rules.REQUEST, "; ".join(problems))
    if not re.fullmatch(r"[A-Za-z0-9+/]{22}==", request.headers.get("sec-websocket-key", "")):
        yield Fault(rules.KEY, f"{_shown(request, 'Sec-WebSocket-Key')}, expected 16 bytes in base64")
    if request.headers.get("sec-websocket-version") != "13":
        yield Fault(rules.VERSION, f"{_shown(request, 'Sec-WebSocket-Version')}, expected 13")
    for offer in _deflate_parameters(request):
        if problem := _parameter_problem(offer, is_offer=True):
            yield Fault(rules.DEFLATE_PARAMETERS, problem, "extensions")
            break


def reply_faults(reply: Head, request: Head | None) -> Iterator[Fault]:
    """The faults of a 101. Without the request, what depends on it isn't judged."""
    if problems := _upgrade_problems(reply):
        yield Fault(rules.REPLY, "; ".join(problems))
    accept = reply.headers.get("sec-websocket-accept")
    if request is None:
        if accept is None:
            yield Fault(rules.ACCEPT, "Sec-WebSocket-Accept is missing")
    elif (key := request.headers.get("sec-websocket-key")) and accept != accept_value(key):
        yield Fault(rules.ACCEPT, f"{_shown(reply, 'Sec-WebSocket-Accept')}, expected {accept_value(key)!r}")
    if len(_deflate_parameters(reply)) > 1:
        yield Fault(rules.DEFLATE_PARAMETERS, f"picks {DEFLATE} twice, expected once", "extensions")
    offers = _deflate_parameters(request) if request else []
    for chosen in _deflate_parameters(reply)[:1]:
        mismatches = [_mismatch(dict(offer), dict(chosen)) for offer in offers]
        unfit = mismatches[0] if mismatches and all(mismatches) else None
        if problem := _parameter_problem(chosen, is_offer=False) or unfit:
            yield Fault(rules.DEFLATE_PARAMETERS, problem, "extensions")
    subprotocol = reply.headers.get("sec-websocket-protocol")
    if subprotocol == "":
        yield Fault(rules.SUBPROTOCOL, "Sec-WebSocket-Protocol is empty, expected a name or no such header")
    if request is None:
        return
    if extra := {name for name, _ in extensions_of(reply)} - {name for name, _ in extensions_of(request)}:
        yield Fault(rules.EXTENSION, f"picks {min(extra)[:80]!r}, which wasn't offered", "extensions")
    if subprotocol and subprotocol not in request.items("sec-websocket-protocol"):
        yield Fault(rules.SUBPROTOCOL, f"picks {subprotocol[:80]!r}, which wasn't offered", "subprotocol")


def _deflate_parameters(head: Head) -> list[Parameters]:
    return [parameters for name, parameters in extensions_of(head) if name == DEFLATE]


def _parameter_problem(parameters: Parameters, *, is_offer: bool) -> str | None:
    if len(dict(parameters)) < len(parameters):
        return f"a parameter of {DEFLATE} is repeated"
    for name, value in parameters:
        if name in _FLAGS:
            if value is not None:
                return f"{name} has a value, expected none"
        elif name not in _WINDOWS:
            return f"{name[:80]!r} is no parameter of {DEFLATE}"
        elif value not in _WINDOW_VALUES and not (is_offer and value is None and name.startswith("client")):
            return f"{name} is {(value or '')[:20]!r}, expected 8 to 15"
    return None


def _mismatch(offer: dict[str, str | None], chosen: dict[str, str | None]) -> str | None:
    if "client_max_window_bits" in chosen and "client_max_window_bits" not in offer:
        return "sets client_max_window_bits, which the client didn't offer"
    if "server_no_context_takeover" in offer and "server_no_context_takeover" not in chosen:
        return "accepts an offer without the server_no_context_takeover that it asks for"
    for name in _WINDOWS:
        asked, given = _window(offer, name), _window(chosen, name)
        # A reply may leave out the client's window, which the offer only hints at (§7.1.2.2).
        if given > asked and (name in chosen or name.startswith("server")):
            return f"{name} is {given}, expected at most {asked}"
    return None


def _window(parameters: dict[str, str | None], name: str) -> int:
    return _WINDOW_VALUES.get(parameters.get(name) or "", FULL_WINDOW_BITS)


def agreed_deflate(reply: Head) -> Deflate | None:
    for chosen in map(dict, _deflate_parameters(reply)):
        server_flag, client_flag = (name in chosen for name in _FLAGS)
        return Deflate(server_flag, client_flag, *(_window(chosen, name) for name in _WINDOWS))
    return None


def has_unknown_extension(head: Head) -> bool:
    return any(name != DEFLATE for name, _ in extensions_of(head))


def redacted_head(head: bytes, mask: Callable[[bytes], bytes]) -> bytes:
    """An HTTP head less its cookies, tokens and whatever else may name a player in another spelling."""
    if not HEAD_END.search(head):
        return mask(head)
    start, *lines = head.splitlines()
    method, _, rest = start.partition(b" ")
    target, _, version = rest.rpartition(b" ")
    if not method.startswith(b"HTTP/"):
        start = b" ".join([method, mask(target), version])
    kept = [start]
    for line in lines:
        name, colon, value = line.partition(b":")
        if line.lower().startswith(_NAMING_HEADERS):
            kept.append(name + colon + mask(value))
        elif line.lower().startswith(_NEEDED_HEADERS):
            kept.append(line)
    return b"\r\n".join([*kept, b"", b""])
