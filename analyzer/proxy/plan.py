"""What a proxy is to do. Light to import, and fit to send to another process."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from analyzer.addresses import Endpoint, parse_listen, parse_target
from analyzer.sessions.choices import Decoding
from dissectors.toolkit import NetcordError
from dissectors.toolkit.carrying.carrier import Carrier

if TYPE_CHECKING:
    from analyzer.proxy.rules.plugin import Plugin


class Route(NamedTuple):
    """Both ends have their scheme."""

    listen: Endpoint
    target: Endpoint

    @classmethod
    def parse(cls, listen: str, to: str) -> Route:
        near, far = parse_listen(listen), parse_target(to)
        near = near._replace(scheme=near.scheme or far.scheme or "tcp")
        far = far._replace(scheme=far.scheme or near.scheme)
        if (near.socket == "udp") != (far.socket == "udp"):
            raise NetcordError(f"can't relay {near} to {far}: UDP goes only to UDP")
        return cls(near, far)

    @property
    def has_tls(self) -> bool:
        return "tls" in (self.listen.socket, self.target.socket)

    @property
    def carriers(self) -> list[Carrier]:
        """The one that a scheme names, if any does."""
        carrier = self.target.carrier or self.listen.carrier
        return [carrier()] if carrier else []


@dataclass(frozen=True)
class Certificates:
    ca: str | None = None
    """A file of further CAs that a server's certificate may come from."""
    insecure: bool = False
    ca_folder: str | None = None
    """Where our own CA is kept, if not in the usual place."""


def new_seed() -> int:
    return int.from_bytes(os.urandom(4)) % 1_000_000


@dataclass(frozen=True)
class RuleSet:
    """How traffic is to be changed."""

    rules: Sequence[str] = ()
    rules_file: str | None = None
    plugins: Sequence[str | type[Plugin]] = ()
    """Names, paths or classes. Their options are among the decoding's, as PLUGIN.OPTION=VALUE."""
    seed: int = field(default_factory=new_seed)


@dataclass(frozen=True)
class Plan:
    routes: Sequence[Route] = ()
    decoding: Decoding = field(default_factory=Decoding)
    ruleset: RuleSet = field(default_factory=RuleSet)
    write: str | None = None
    """The pcapng file to record to."""
    control: str | None = None
    """The path of the control socket, if there is to be one."""
    socks: Endpoint | None = None
    certificates: Certificates = field(default_factory=Certificates)
