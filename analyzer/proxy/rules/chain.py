"""The rules and plugins of one proxy, in order, and changing them while it runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from analyzer.languages.rules import ProxyRule, parse_rule, parse_rule_file, protocol_of
from analyzer.languages.vocabulary import Vocabulary
from analyzer.proxy.plan import Meddling
from analyzer.proxy.rules.handlers import Meddler, Memory, PluginMeddler, RuleMeddler
from analyzer.proxy.rules.plugin import load_plugins, without_plugin_options
from analyzer.proxy.rules.transit import Fate
from analyzer.sessions.choices import Decoding
from analyzer.sessions.events import Event
from analyzer.text_files import read_text
from dissectors.toolkit import SIDES, NetcordError


class RuleStatus(NamedTuple):
    number: int
    text: str
    """A plugin's is `plugin NAME`."""
    enabled: bool
    hits: int


class Chain:
    """The order is: `--rule`s and those added later, the file's rules, the plugins.

    Making one checks everything that the user typed, and settles `settings`.
    """

    def __init__(
        self,
        meddling: Meddling,
        decoding: Decoding,
        notice: Callable[[str], None],
        likely: Iterable[str] = (),
    ) -> None:
        plugins = load_plugins(meddling.plugins, decoding.options)
        decoding = without_plugin_options(decoding, meddling.plugins)
        self.settings = replace(decoding, keylog=(), show_all=True).settings()
        self.vocabulary = Vocabulary(self.settings.registry)
        self.seed = meddling.seed
        self.active: list[Meddler] = []
        self.blind: list[Meddler] = []
        """Those that can act on part of a message."""
        self.is_watching = [False, False]
        """By end: whether any of them may act on what it sends."""
        self.protocols_in_play: Callable[[], set[str]] = lambda: set(likely)
        """Settles which protocol an ambiguous rule is for: at first the `likely` ones."""
        self._all: list[Meddler] = []
        self._notice = notice
        self._numbered = 0
        self._chosen = decoding.protocol.lower() if decoding.protocol else None
        self._path = meddling.rules_file
        self._install(
            [
                *(RuleMeddler(parse_rule(text, self.vocabulary), notice) for text in meddling.rules),
                *self._read_file(),
                *(PluginMeddler(plugin, notice) for plugin in plugins),
            ]
        )

    def run(self, event: Event, memories: dict[Meddler, Memory], meddlers: list[Meddler]) -> Fate | None:
        """What is to become of a message, or None if nothing matched. `memories` are its connection's."""
        fate = None
        for meddler in meddlers:
            if fate:
                if fate.dropped:
                    break
                event = fate.edited_event()
            if meddler.matches(event):
                memory = memories.get(meddler)
                if memory is None:
                    memory = Memory(f"{self.seed} {meddler.label} {event.channel.link.number}")
                    memories[meddler] = memory
                memory.side = event.peer.side
                fate = fate or Fate(event)
                fate.source, fate.stream = meddler.text, memory.stream
                meddler.act(fate, event, memory)
        return fate

    def statuses(self) -> list[RuleStatus]:
        return [RuleStatus(one.number, one.text, one.enabled, one.hits) for one in self._all]

    def add(self, text: str) -> int:
        added = RuleMeddler(parse_rule(text, self.vocabulary), self._notice)
        self._install([*self._typed(), added, *self._from_file(), *self._plugins()])
        return added.number

    def switch(self, number: int, enabled: bool) -> None:
        self._numbered_as(number).enabled = enabled
        self._activate()

    def remove(self, number: int) -> None:
        self._all.remove(self._numbered_as(number))
        self._activate()

    def reload(self) -> int:
        """Read the file again, and return how many rules it has. Unchanged rules keep their counts."""
        old = self._from_file()
        rules = []
        for new in self._read_file():
            kept = next((one for one in old if one.text == new.text), None)
            if kept:
                old.remove(kept)
            rules.append(kept or new)
        self._install([*self._typed(), *rules, *self._plugins()])
        return len(rules)

    def _read_file(self) -> list[RuleMeddler]:
        if self._path is None:
            return []
        rules = parse_rule_file(read_text(self._path, "rules file"), self.vocabulary, self._path)
        return [RuleMeddler(rule, self._notice, from_file=True) for rule in rules]

    def _typed(self) -> list[RuleMeddler]:
        return [one for one in self._all if isinstance(one, RuleMeddler) and not one.from_file]

    def _from_file(self) -> list[RuleMeddler]:
        return [one for one in self._all if isinstance(one, RuleMeddler) and one.from_file]

    def _plugins(self) -> list[PluginMeddler]:
        return [one for one in self._all if isinstance(one, PluginMeddler)]

    def _numbered_as(self, number: int) -> Meddler:
        for meddler in self._all:
            if meddler.number == number:
                return meddler
        raise NetcordError(f"there is no rule number {number}")

    def _install(self, meddlers: Sequence[Meddler]) -> None:
        """Nothing changes if it raises."""
        name = self._protocol_for(meddlers)
        if self._chosen is None:
            self.settings.forced = self.settings.registry[name] if name else None
        seen: Counter[str] = Counter()
        for meddler in meddlers:
            seen[meddler.text] += 1
            if not meddler.number:
                meddler.number = self._numbered = self._numbered + 1
                meddler.label = f"{meddler.text} {seen[meddler.text]}"
                for doubt in meddler.rule.warnings if isinstance(meddler, RuleMeddler) else ():
                    self._notice(f"`{meddler.text}`: {doubt}")
        self._all = list(meddlers)
        self._activate()

    def _activate(self) -> None:
        self.active = [one for one in self._all if one.enabled]
        self.blind = [one for one in self.active if one.is_blind]
        self.is_watching = [any(side in one.senders for one in self.active) for side in SIDES]

    def _protocol_for(self, meddlers: Iterable[Meddler]) -> str | None:
        chosen = self._chosen
        rules: list[ProxyRule] = []
        for meddler in meddlers:
            if isinstance(meddler, RuleMeddler):
                rules.append(meddler.rule)
            elif isinstance(meddler, PluginMeddler) and (wanted := meddler.plugin.protocol):
                if chosen not in (None, self.settings.registry[wanted].name):
                    raise NetcordError(f"the {meddler.text} is for {wanted}, but the protocol is {chosen}")
                chosen = wanted
        try:
            return protocol_of(rules, chosen)
        except NetcordError:
            mapped = {choice.name for _, _, choice in self.settings.by_port if choice != "raw"}
            known = mapped or self.protocols_in_play()
            if chosen or not known or any(rule.protocols and not rule.protocols & known for rule in rules):
                raise
            return min(known) if len(known) == 1 and not mapped else None
