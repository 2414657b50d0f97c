"""The rules and plugins of one proxy, in order, and changing them while it runs."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from analyzer.languages.rules import ProxyRule, parse_rule, parse_rule_file, protocol_of
from analyzer.languages.unchecked_names import NameWatch
from analyzer.languages.vocabulary import Vocabulary
from analyzer.proxy.plan import RuleSet
from analyzer.proxy.rules.handlers import Handler, HandlerState, PluginHandler, RuleHandler
from analyzer.proxy.rules.plugin import load_plugins, without_plugin_options
from analyzer.proxy.rules.transit import Decision
from analyzer.sessions.choices import Decoding
from analyzer.sessions.events import Event
from analyzer.text_files import read_text
from dissectors.toolkit import SIDES, NetcordError, Protocol


class RuleStatus(NamedTuple):
    number: int
    text: str
    """A plugin's is `plugin NAME`."""
    enabled: bool
    hits: int


class RuleChain:
    """The order is: `--rule`s and those added later, the file's rules, the plugins.

    Making one checks everything that the user typed, and settles `settings`.
    """

    def __init__(
        self,
        ruleset: RuleSet,
        decoding: Decoding,
        notice: Callable[[str], None],
        likely: Iterable[str] = (),
    ) -> None:
        plugins = load_plugins(ruleset.plugins, decoding.options)
        decoding = without_plugin_options(decoding, ruleset.plugins)
        self.settings = replace(decoding, keylog=(), show_all=True).settings()
        self.settings.shows_other = decoding.show_all
        self.chosen = self.settings.forced
        """What `-p` names, if anything."""
        self.vocabulary = Vocabulary(self.settings.registry, self.chosen)
        self.seed = ruleset.seed
        self.active: list[Handler] = []
        self.plain_delays: list[Handler] = []
        """The handlers that can act on part of a message."""
        self.for_messages: list[Handler] = []
        self.for_datagrams: list[Handler] = []
        """On reliable UDP, each active handler acts either on messages or on datagrams."""
        self._is_watching = [False, False]
        self.protocols_in_play: Callable[[], set[str]] = lambda: set(likely)
        """Settles which protocol an ambiguous rule is for: at first the `likely` ones."""
        self._all: list[Handler] = []
        self._notice = notice
        self._numbered = 0
        self._chosen = decoding.protocol.lower() if decoding.protocol else None
        self._path = ruleset.rules_file
        self._install(
            [
                *(RuleHandler(parse_rule(text, self.vocabulary), notice) for text in ruleset.rules),
                *self._read_file(),
                *(PluginHandler(plugin, notice) for plugin in plugins),
            ]
        )

    def run(
        self, event: Event, states: dict[Handler, HandlerState], handlers: list[Handler]
    ) -> Decision | None:
        """What is to become of a message, or None if nothing matched. `states` are its connection's."""
        decision = None
        for handler in handlers:
            if decision:
                if decision.dropped:
                    handler.see(event)
                    continue
                event = decision.edited_event()
            if handler.matches(event):
                state = states.get(handler)
                if state is None:
                    state = HandlerState(f"{self.seed} {handler.label} {event.channel.link.number}")
                    states[handler] = state
                state.side = event.peer.side
                decision = decision or Decision(event)
                decision.source, decision.stream = handler.text, state.stream
                handler.act(decision, event, state)
        return decision

    def is_watching(self, end: int, protocol: Protocol | None) -> bool:
        """Whether any of them may act on what this end sends. Only a declaration can say that none will."""
        return self._is_watching[end] if protocol and protocol.declared else bool(self.active)

    def statuses(self) -> list[RuleStatus]:
        return [RuleStatus(one.number, one.text, one.enabled, one.hits) for one in self._all]

    def watches(self) -> list[NameWatch]:
        return [one.rule.names for one in self._all if isinstance(one, RuleHandler)]

    def doubts(self) -> list[str]:
        """The names in the rules that never occurred."""
        return list(dict.fromkeys(doubt for watch in self.watches() for doubt in watch.doubts()))

    def add(self, text: str) -> int:
        added = RuleHandler(parse_rule(text, self.vocabulary), self._notice)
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

    def _read_file(self) -> list[RuleHandler]:
        if self._path is None:
            return []
        rules = parse_rule_file(read_text(self._path, "rules file"), self.vocabulary, self._path)
        return [RuleHandler(rule, self._notice, from_file=True) for rule in rules]

    def _typed(self) -> list[RuleHandler]:
        return [one for one in self._all if isinstance(one, RuleHandler) and not one.from_file]

    def _from_file(self) -> list[RuleHandler]:
        return [one for one in self._all if isinstance(one, RuleHandler) and one.from_file]

    def _plugins(self) -> list[PluginHandler]:
        return [one for one in self._all if isinstance(one, PluginHandler)]

    def _numbered_as(self, number: int) -> Handler:
        for handler in self._all:
            if handler.number == number:
                return handler
        raise NetcordError(f"there is no rule number {number}")

    def _install(self, handlers: Sequence[Handler]) -> None:
        """Nothing changes if it raises."""
        in_play = self.protocols_in_play()
        if in_play and in_play.isdisjoint(self.vocabulary.undeclared):
            for new in handlers:
                if not new.number and isinstance(new, RuleHandler) and new.rule.names.refusal:
                    raise new.rule.names.refusal
        name = self._protocol_for(handlers)
        if self._chosen is None:
            presumed = self.settings.presumed = self._presumed(handlers)
            self.settings.forced = self.settings.registry[name] if name and name not in presumed else None
        seen: Counter[str] = Counter()
        for handler in handlers:
            seen[handler.text] += 1
            if not handler.number:
                handler.number = self._numbered = self._numbered + 1
                handler.label = f"{handler.text} {seen[handler.text]}"
                if isinstance(handler, RuleHandler):
                    handler.rule.names.early_notice = self._notice
                    for doubt in handler.rule.doubts.get(name, ()) if name else handler.rule.warnings:
                        self._notice(f"`{handler.text}`: {doubt}")
        self._all = list(handlers)
        self._activate()

    def _presumed(self, handlers: Sequence[Handler]) -> frozenset[str]:
        """The declared protocols that have every name in the rules, if an undeclared game could too."""
        if any(isinstance(one, PluginHandler) and one.plugin.protocol for one in handlers):
            return frozenset()
        rules = [one.rule for one in handlers if isinstance(one, RuleHandler)]
        needs = [rule.protocols for rule in rules if rule.protocols]
        fitting = frozenset.intersection(*needs) if needs else frozenset()
        return fitting - self.vocabulary.undeclared if fitting & self.vocabulary.undeclared else frozenset()

    def _activate(self) -> None:
        self.active = [one for one in self._all if one.enabled]
        self.plain_delays = [one for one in self.active if one.only_delays]
        self.for_messages = [one for one in self.active if one.needs_messages]
        self.for_datagrams = [one for one in self.active if not one.needs_messages]
        self._is_watching = [any(side in one.senders for one in self.active) for side in SIDES]

    def _protocol_for(self, handlers: Iterable[Handler]) -> str | None:
        chosen = self._chosen
        rules: list[ProxyRule] = []
        for handler in handlers:
            if isinstance(handler, RuleHandler):
                rules.append(handler.rule)
            elif isinstance(handler, PluginHandler) and (wanted := handler.plugin.protocol):
                if chosen not in (None, self.settings.registry[wanted].name):
                    raise NetcordError(f"the {handler.text} is for {wanted}, but the protocol is {chosen}")
                chosen = wanted
        try:
            return protocol_of(rules, chosen)
        except NetcordError:
            mapped = {choice.name for _, _, choice in self.settings.by_port if choice != "raw"}
            known = mapped or self.protocols_in_play()
            if chosen or not known or any(rule.protocols and not rule.protocols & known for rule in rules):
                raise
            return min(known) if len(known) == 1 and not mapped else None
