"""All that the viewer knows of the traffic: the events, the matches, and what the list shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence

from analyzer.analysis.positions import PositionFields
from analyzer.languages.filters import Filter, parse_filter
from analyzer.languages.vocabulary import Vocabulary
from analyzer.sessions.events import Meter
from analyzer.sessions.registry import Registry
from analyzer.viewer.listing import Listing
from analyzer.viewer.matches import Matches
from analyzer.viewer.pages import Unpacker
from analyzer.viewer.store import Store
from dissectors.toolkit import Protocol, Side, UndeclaredMessage
from dissectors.toolkit.common_rules import ABANDONED, STALLED

ENDINGS = {ABANDONED.name: "left mid-game", STALLED.name: "stalled"}


class History:
    """No call does more than about a page's work, so that the screen can be drawn in between."""

    def __init__(
        self, registry: Registry, chosen: object = None, *, live: bool, positions: Sequence[str] = ()
    ) -> None:
        """`chosen` is what `-p` names, if anything."""
        self.registry = registry
        self.vocabulary = Vocabulary(registry, chosen, has_packets=False)
        self.store = Store(Unpacker(registry), live=live)
        self.matches = Matches(self.store, [PositionFields.parse(text) for text in positions])
        self.findings: Counter[str] = Counter()
        """How many findings there are of each level."""
        self.ending = ""
        """Who most recently abandoned or stalled a game, such as `server stalled`."""
        self.meters: dict[int, Mapping[Side, Meter]] = {}
        """The bytes that each side has sent, by session."""
        self.has_skipped = False
        self.start_time = 0.0
        self.last_frame = 0
        self._protocols: set[Protocol] = set()
        self.everything = self.listing = Listing(self.parse(""), folded=False, start=0)

    def parse(self, filter_text: str) -> Filter:
        filter = parse_filter(filter_text, self.vocabulary)
        if filter.names.refusal and self._protocols and all(one.declared for one in self._protocols):
            raise filter.names.refusal
        return filter

    def add(self, page: bytes) -> None:
        first_row = self.store.end
        events = self.store.add(page)
        if not first_row:
            self.start_time = events[0].time
        self.last_frame = events[-1].frame
        self.matches.add(first_row, events)
        self._protocols.update(filter(None, {event.channel.protocol for event in events}))
        if not all(one.declared for one in self._protocols):
            for event in events:
                if isinstance(event.message, UndeclaredMessage):
                    self.vocabulary.seen.add(event.message.type, event.message)
        self.has_skipped = self.has_skipped or any(event.kind == "skipped" for event in events)
        for event in events:
            for finding in event.findings:
                self.findings[finding.level] += 1
                if finding.rule in ENDINGS:
                    self.ending = f"{event.channel.link.peer(finding.peer).name} {ENDINGS[finding.rule]}"
        for listing in {self.everything, self.listing}:
            if listing.scanned == first_row:
                listing.scan(events)
        if (row := self.store.overflow()) is not None:
            self.matches.forget_before(row)
            for listing in {self.everything, self.listing}:
                listing.forget_before(row)
            self.store.forget_before(row)
            self.meters.clear()

    def show(self, filter: Filter, *, folded: bool, has_upkeep: bool = False) -> None:
        """Start a new listing, which `scan` fills."""
        if filter.text or folded or has_upkeep:
            self.listing = Listing(filter, folded=folded, start=self.store.first, has_upkeep=has_upkeep)
        else:
            self.listing = self.everything

    @property
    def is_scanning(self) -> bool:
        return self.listing.scanned < self.store.end

    def scan(self) -> None:
        start, events = self.store.page_at(self.listing.scanned)
        self.listing.scan(events[self.listing.scanned - start :])

    def close(self) -> None:
        self.store.close()
