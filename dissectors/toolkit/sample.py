"""The first traffic of a connection, by which protocols and carriers are recognised."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from dissectors.toolkit.findings import Side
from dissectors.toolkit.peers import Link


class Chunk(NamedTuple):
    """One write, datagram or carrier's message. A number stands for that many lost bytes."""

    side: Side
    data: bytes | int
    time: float


@dataclass(slots=True)
class Sample:
    """The first traffic of a connection."""

    link: Link
    chunks: Sequence[Chunk]
    familiar: bool = False
    """Whether an earlier connection with the same session key spoke this protocol."""
    complete: bool = False
    """Whether this is all that there will be to go on."""
    expected: bool = False
    """Whether the user has loaded or installed this protocol, and so is probably looking for it."""
    wants_more: bool = False
    """Set by a protocol that finds the sample ending inside one long message."""
    undecided: bool = False
    """Set by a carrier whose handshake may have begun, so that no protocol is chosen before it ends."""
    units: Sequence[tuple[Side, Any]] = ()
    """The same traffic as the `Unit`s into which the carriers below have cut it, controls included."""

    def head(self, side: Side) -> bytes:
        """What one side sent before its first gap."""
        parts = []
        for sender, data, _ in self.chunks:
            if sender == side:
                if isinstance(data, bytes):
                    parts.append(data)
                elif parts:
                    break
        return b"".join(parts)
