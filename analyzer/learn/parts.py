"""What a draft is made of: fields, classes and the protocol, before they are written as Python."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dissectors.toolkit import Side


class SampleMessage(NamedTuple):
    """One write, datagram or message of the sample."""

    raw: bytes
    side: Side
    connection: int
    time: float
    is_misfit: int = 0
    """The number of the earlier draft that failed on it, if one did."""


class Name(str):
    """Code of the draft's own, which is written bare. It never holds text from the wire."""


class Call:
    """An expression such as `UInt(bits=8)`. Its arguments are plain values, or further expressions."""

    def __init__(self, function: str, /, *arguments: Any, **options: Any) -> None:
        self.function = function
        self.arguments = arguments
        self.options = {name: value for name, value in options.items() if value is not None}


@dataclass
class DraftField:
    """One field. `stem` is what its name says of it, and is numbered unless the name is `exact`."""

    stem: str
    call: Call
    values: Sequence[Any] = ()
    size: int | None = None
    members: list[DraftField] = field(default_factory=list)
    """For a list, the fields of an item."""
    item_score: float = 0.0
    counter: DraftField | None = None
    """The earlier field that holds its count or length."""
    note: str = ""
    exact: bool = False
    name: str = ""


@dataclass
class Class:
    name: str
    base: str
    parts: list[DraftField]
    doc: str = ""
    options: dict[str, Any] = field(default_factory=dict)
    is_message: bool = False
    """Whether the protocol lists it, unlike a header or a group."""


@dataclass
class DraftProtocol:
    classes: list[Class]
    settings: dict[str, Any]
    """The protocol's attributes, apart from its name and its messages."""
    findings: list[str]
    """What was found, for the user."""
    base: str = "Protocol"
