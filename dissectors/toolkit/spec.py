"""What readers, sessions and carriers may ask of their protocol.

A `Protocol` makes those parts, so they know it only by this interface. Its members are described there.
"""

from __future__ import annotations

import typing
from collections.abc import Sequence
from typing import ClassVar

from dissectors.toolkit.dialects import Dialect
from dissectors.toolkit.findings import Fault, Finding, Rule, Side
from dissectors.toolkit.formats.matcher import Matcher
from dissectors.toolkit.formats.message import Message
from dissectors.toolkit.state import StateTable, Transitions


class ProtocolSpec(typing.Protocol):
    name: ClassVar[str]
    declared: ClassVar[bool]
    partial: ClassVar[bool]
    answer_time: ClassVar[float | None]
    idle_time: ClassVar[float]
    max_message_size: ClassVar[int]
    fixed_dialect: Dialect | None
    state_table: StateTable | None

    @property
    def dialects(self) -> Sequence[Dialect]: ...

    @property
    def transitions(self) -> Transitions: ...

    def weigh(self, message: Message) -> float: ...

    def sent_by(self, side: Side) -> list[type[Message]]: ...

    def matcher(self, side: Side, dialect: Dialect) -> Matcher: ...

    def phase_matcher(self, side: Side, dialect: Dialect, phase: str | None) -> Matcher: ...

    def ending_types(self) -> tuple[str, ...]: ...

    def rule_name(self, rule: Rule) -> str: ...

    def finding(self, fault: Fault, side: Side) -> Finding: ...
