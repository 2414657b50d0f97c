"""Names that no declaration vouches for are looked for in the traffic, and reported if they never occur."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Literal, NamedTuple

from analyzer.languages.formatting import format_type
from analyzer.languages.quoting import visible
from analyzer.sessions.events import Event
from dissectors.toolkit import Message, NetcordError
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.paths import Path, leaves

_SAMPLES = 32
"""How many messages of each type are searched for names to suggest."""
_KEPT_NAMES = 4096


class Unchecked(NamedTuple):
    kind: Literal["type", "field", "type or field", "event's own"]
    """The last kind is a name such as `time`, which is in doubt if a message does have it."""
    text: str
    occurs: Callable[[Event], object]
    is_declared: bool = False
    """Whether a declared protocol has it too, so that it can be a mistake only in another game."""


class SeenNames:
    """The types and paths that have occurred, as far as a sample of each type shows."""

    def __init__(self) -> None:
        self.paths: set[str] = set()
        self._samples: Counter[str] = Counter()

    @property
    def types(self) -> list[str]:
        """The message types that were seen, as they would be typed."""
        return [format_type(type) for type in self._samples]

    def add(self, type: str, message: Message | None) -> None:
        if self._samples[type] < _SAMPLES and len(self._samples) < _KEPT_NAMES:
            self._samples[type] += 1
            if message is not None and len(self.paths) < _KEPT_NAMES:
                self.paths.update(islice(_names_in(message), _KEPT_NAMES))


class NameWatch:
    """Give `see` each event, whether or not it matches, and ask for its `doubts` at the end."""

    def __init__(self, names: Iterable[Unchecked] = (), refusal: NetcordError | None = None) -> None:
        names = {(name.kind, name.text.lower()): name for name in names}.values()
        self.missing = [name for name in names if name.kind != "event's own"]
        self._own = [name for name in names if name.kind == "event's own"]
        self._hidden: dict[str, str] = {}
        """The messages' keys that the event's own names hide, and the protocol of each."""
        self.refusal = refusal
        """What is wrong with the text, if it is meant for a declared protocol."""
        self.early_notice: Callable[[str], None] | None = None
        """A live command sets this, to tell of the refusal as soon as a declared game turns up."""
        self.is_needed = bool(self.missing or refusal or self._own)
        self._is_about_names = any(not name.is_declared for name in self.missing)
        self._met_undeclared = self._met_declared = False
        self._seen = SeenNames()

    def see(self, event: Event) -> None:
        message = event.message
        if (protocol := event.channel.protocol) is None:
            return
        if not protocol.declared:
            self._met_undeclared = True
            for name in self._own:
                if message is not None and name.occurs(event):
                    self._hidden[name.text] = message.declaration.protocol
        elif self.refusal or self._is_about_names or self._met_undeclared:
            self._met_declared = True
        else:
            return
        if self.missing and ((type := event.type) is not None or event.kind == "data"):
            if any(name.occurs(event) for name in self.missing):
                self.missing = [name for name in self.missing if not name.occurs(event)]
            if type is not None:
                self._seen.add(type, message)
        if self.early_notice and message is not None and self.is_refused:
            notice, self.early_notice = self.early_notice, None
            notice(f"for the {message.declaration.protocol} game that has begun: {self.refusal}")

    def see_all(self, events: Iterable[Event]) -> None:
        for event in events:
            self.see(event)

    @property
    def is_refused(self) -> bool:
        """Whether all that it has seen is of declared protocols, for which the text is wrong."""
        is_answered = self._is_about_names and all(name.is_declared for name in self.missing)
        return bool(self.refusal) and self._met_declared and not (self._met_undeclared or is_answered)

    def doubts(self) -> list[str]:
        """A sentence for each name that never occurred, with the nearest that did."""
        doubts = [
            f"{name} is the event's own. For the messages' key of that name, write {protocol}.{name}."
            for name, protocol in self._hidden.items()
        ]
        for name in self.missing:
            if self._met_undeclared or not name.is_declared:
                known = self._seen.types if "type" in name.kind else []
                known += self._seen.paths if "field" in name.kind else ()
                hint = suggestion(name.text, sorted(known))
                doubts.append(visible(f"no message had the {name.kind} {name.text}.{hint}"))
        return doubts

    def raise_refusal(self) -> None:
        """Once a whole file has been seen, a name that none of its protocols can have is an error."""
        if self.refusal and self.is_refused:
            raise self.refusal

    def conclude(self, warn: Callable[[str], None]) -> None:
        self.raise_refusal()
        for doubt in self.doubts():
            warn(doubt)


def _names_in(message: Message) -> Iterator[str]:
    """Each way to name each of its values, with indexes and without."""
    root = message.argument_path() or ()
    for leaf, _ in islice(leaves(message.fields), _KEPT_NAMES):
        for path in (leaf, leaf[len(root) :]) if root and leaf[: len(root)] == root else (leaf,):
            for depth in range(1, len(path) + 1):
                yield str(Path(path[:depth]).general())
                if all(isinstance(step, str) or step < 4 for step in path[:depth]):
                    yield str(Path(path[:depth]))
