"""An event as scripts see it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from analyzer.languages.field_names import value_at
from analyzer.output.describe import one_line
from analyzer.output.records import plain, record
from analyzer.sessions import events
from dissectors.toolkit import Finding, Message, Side


class Event:
    """One line of the timeline. Its attributes are the keys of its record, with `side` for `from`."""

    __slots__ = ("_event",)

    def __init__(self, event: events.Event) -> None:
        self._event = event

    @property
    def kind(self) -> events.EventKind:
        return self._event.kind

    @property
    def no(self) -> int:
        return self._event.no

    @property
    def time(self) -> float:
        return self._event.time

    @property
    def frame(self) -> int:
        return self._event.frame

    @property
    def conn(self) -> int:
        return self._event.channel.link.number

    @property
    def session(self) -> int | None:
        game = self._event.channel.game
        return game.session.number if game else None

    @property
    def protocol(self) -> str | None:
        protocol = self._event.channel.protocol
        return protocol.name if protocol else None

    @property
    def transport(self) -> str:
        return self._event.channel.transport

    @property
    def layers(self) -> list[str]:
        return list(self._event.channel.layers)

    @property
    def channel(self) -> int | None:
        return self._event.delivery[0]

    @property
    def reliable(self) -> bool | None:
        return self._event.delivery[1]

    @property
    def src(self) -> str:
        return self._event.peer.endpoint

    @property
    def dst(self) -> str:
        return self._event.peer.other.endpoint

    @property
    def side(self) -> Side:
        return self._event.peer.side

    @property
    def role(self) -> str | None:
        return self._event.role

    @property
    def dialect(self) -> str | None:
        return self._event.dialect

    @property
    def type(self) -> str | None:
        return self._event.type

    @property
    def fields(self) -> dict[str, Any]:
        return self._event.fields

    @property
    def raw(self) -> bytes:
        return self._event.raw

    @property
    def findings(self) -> Sequence[Finding]:
        return self._event.findings

    @property
    def message(self) -> Message | None:
        return self._event.message

    def get(self, path: str, default: Any = None) -> Any:
        """The value at a path such as `players[0].hp`, or a list if it leads to several."""
        return value_at(self._event.message, path, default)

    def record(self) -> dict[str, Any]:
        """What `--format jsonl` prints for it."""
        return record(self._event)

    def row(self) -> dict[str, Any]:
        """A flat record for a table: a column for each field, and the findings' rules in a list.

        A field that has the name of a record's key gets its protocol's name before it, as in a filter.
        """
        row = self.record()
        row.pop("fields", None)
        row["findings"] = [finding.rule for finding in self.findings]
        row["proxy"] = row["proxy"]["actions"] if "proxy" in row else []
        for name, value in self.fields.items():
            column = f"{self.protocol}.{name}" if name in row else name
            row[column] = value if isinstance(value, float) else plain(value)
        return row

    def __str__(self) -> str:
        return one_line(self._event)

    def __repr__(self) -> str:
        return f"<Event {self.no} from the {self.side}: {self}>"
