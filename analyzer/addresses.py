"""The addresses that `--listen` and `--to` take."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from dissectors.carriers import built_in_carriers
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Carrier
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.peers import Address

Scheme = str
Socket = Literal["tcp", "udp", "tls"]
SOCKETS: tuple[Socket, ...] = ("tcp", "udp", "tls")
LOOPBACK = "127.0.0.1"
_WEB_PORTS = {"tcp": 80, "tls": 443}
_ENDPOINT = re.compile(
    r"(?:(?P<scheme>[A-Za-z]+)://)?"
    r"(?:\[(?P<ipv6>[^\[\]\s]+)\]|(?P<host>[^\s:/\[\]?]*))"
    r"(?::(?P<port>[0-9]{1,9}))?"
    r"(?P<path>[/?][!-~]*)?"
)


class Endpoint(NamedTuple):
    scheme: Scheme | None
    """The scheme, or None if the user named none."""
    host: str
    port: int
    path: str = ""
    """What a carrier that begins with HTTP asks for, with its query."""

    @property
    def socket(self) -> Socket:
        """What it connects with."""
        return schemes()[self.scheme or "tcp"][0]

    @property
    def carrier(self) -> type[Carrier] | None:
        return schemes()[self.scheme or "tcp"][1]

    @property
    def address(self) -> Address:
        return Address(self.host, self.port)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.address}{self.path}" if self.scheme else f"{self.address}{self.path}"


def schemes() -> dict[Scheme, tuple[Socket, type[Carrier] | None]]:
    named = {scheme: (below, one) for one in built_in_carriers() for scheme, below in one.schemes.items()}
    return {**{socket: (socket, None) for socket in SOCKETS}, **named}


def takes_path(scheme: Scheme | None) -> bool:
    """Whether the scheme's carrier begins with an HTTP request. Its port may then be left out, too."""
    carrier = schemes()[scheme or "tcp"][1]
    return carrier is not None and carrier.takes_path


def parse_listen(text: str) -> Endpoint:
    """`[SCHEME://][HOST:]PORT`. With no host it is loopback, and port 0 is any free one."""
    return _parse(text, "listen on", "PORT or HOST:PORT")


def parse_target(text: str) -> Endpoint:
    """`[SCHEME://][HOST:]PORT[/PATH]`. With no host it is loopback."""
    endpoint = _parse(text, "connect to", "HOST:PORT, or a scheme such as udp:// or ws:// and that")
    if endpoint.port == 0:
        raise NetcordError(f"can't connect to {text!r}: give the port that the other program listens on")
    return endpoint


def _parse(text: str, verb: str, form: str) -> Endpoint:
    def refuse(reason: str) -> NetcordError:
        return NetcordError(f"can't {verb} {text!r}: {reason}")

    if not (match := _ENDPOINT.fullmatch(text.strip())):
        hint = " (an IPv6 address goes in brackets, as in [::1]:5432)" if text.count(":") > 2 else ""
        raise refuse(f"write {form}{hint}")
    scheme = match["scheme"].lower() if match["scheme"] else None
    if scheme and scheme not in schemes():
        raise refuse(f"there is no scheme {scheme}.{suggestion(scheme, schemes())}")
    host, digits, path = match["ipv6"] or match["host"], match["port"], match["path"] or ""
    if digits is None and re.fullmatch(r"[0-9]{1,9}", host):
        host, digits = "", host
    if digits is None and not (host and takes_path(scheme)):
        raise refuse(f"the port is missing; write {form}")
    port = int(digits) if digits else _WEB_PORTS[schemes()[scheme or ""][0]]
    if port > 65535:
        raise refuse("a port is at most 65535")
    if scheme and not takes_path(scheme):
        if path not in ("", "/"):
            raise refuse(
                f"only {' and '.join(f'{one}://' for one in schemes() if takes_path(one))} take a path"
            )
        path = ""
    try:
        host.encode("idna")
    except UnicodeError:
        raise refuse("that is no host name") from None
    return Endpoint(scheme, host or LOOPBACK, port, f"/{path}" if path[:1] == "?" else path)
