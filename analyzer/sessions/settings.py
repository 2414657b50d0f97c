"""What the user has said about how to decode."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

from analyzer.sessions.registry import Registry
from dissectors.toolkit import NetcordError, Protocol

if TYPE_CHECKING:
    from analyzer.transport.tls.keylog import KeyLog

Choice = Protocol | Literal["raw"]
_DECODE_AS = re.compile(
    r"\s*(tcp|udp)\.port\s*==?\s*(\d{1,5})(?:\s*-\s*(\d{1,5}))?\s*,\s*(\w+)\s*", re.IGNORECASE
)


@dataclass
class Settings:
    registry: Registry
    forced: Choice | None = None
    """Decode everything as this."""
    by_port: list[tuple[str, range, Choice]] = field(default_factory=list)
    show_all: bool = False
    """Whether traffic that is no game gives events too."""
    keys: KeyLog | None = None
    look_for_keys: Callable[[], None] | None = None
    """Adds to `keys` what the capture holds further on. It is slow, so it waits for the first TLS."""
    shows_other: bool = False
    """Whether what a carrier knows to be no game, such as a web page, gives events too."""
    presumed: frozenset[str] = frozenset()
    """The protocols that the rules' names suggest. They need little evidence, unless another game shows."""

    @classmethod
    def parse(
        cls,
        registry: Registry,
        protocol: str | None = None,
        decode_as: Sequence[str] = (),
        show_all: bool = False,
    ) -> Settings:
        """Make settings from the values of `-p` and `-d`."""

        def choose(name: str) -> Choice:
            return "raw" if name.lower() == "raw" else registry[name]

        settings = cls(
            registry, choose(protocol) if protocol else None, show_all=show_all, shows_other=show_all
        )
        for text in decode_as:
            match = _DECODE_AS.fullmatch(text)
            if not match or not int(match[2]) <= int(match[3] or match[2]) <= 65535:
                raise NetcordError(f"can't decode as {text!r}: write it like tcp.port==5432,pong")
            ports = range(int(match[2]), int(match[3] or match[2]) + 1)
            settings.by_port.append((match[1].lower(), ports, choose(match[4])))
        return settings

    def all_keys(self) -> KeyLog | None:
        """The keys for a connection that has turned out to be TLS."""
        if look := self.look_for_keys:
            self.look_for_keys = None
            look()
        return self.keys

    def choice_for(self, transport: str, ports: tuple[int, int]) -> Choice | None:
        """What the user has chosen for a connection, if anything. The last `-d` wins, then `-p`."""
        for chosen_transport, chosen_ports, choice in reversed(self.by_port):
            if transport == chosen_transport and (ports[0] in chosen_ports or ports[1] in chosen_ports):
                return choice
        if isinstance(self.forced, Protocol):
            fits = any(transport in self.registry.transports_of(name) for name in self.forced.transports)
            return self.forced if fits else None
        return self.forced
