"""Which requirements the traffic has put to the test."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from analyzer.sessions.events import Game
from dissectors.toolkit import Protocol, Rule
from dissectors.toolkit.carrying.carrier import Carrier, Unit


@dataclass
class Coverage:
    """The rules that were tested in one session, or in all the sessions of one protocol."""

    protocol: Protocol
    types: set[str] = field(default_factory=set)
    tested: set[str] = field(default_factory=set)
    """Full names of the rules that were broken, or that a session says it has tested."""
    carriers: dict[str, Carrier] = field(default_factory=dict)
    _latest: dict[Carrier, object] = field(default_factory=dict)
    """What each carrier's latest unit exercised. The next one usually gives the same object."""

    def add_unit(self, unit: Unit | None) -> None:
        while unit:
            carrier = unit.layer.carrier
            if (rules := carrier.exercises(unit)) is not self._latest.get(carrier):
                if len(self._latest) > 64:
                    self._latest.clear()
                self._latest[carrier], self.carriers[carrier.name] = rules, carrier
                self.tested.update(map(self.protocol.rule_name, rules))
            unit = unit.below

    def add_game(self, game: Game) -> None:
        self.types.update(game.messages)
        self.tested.update(map(self.protocol.rule_name, game.session.exercised))

    def split(self) -> tuple[list[Rule], list[Rule]]:
        """The requirements that were exercised, and the others, under their full names."""
        rules = [replace(rule, name=self.protocol.rule_name(rule)) for rule in self.protocol.all_rules()]
        tested = self.tested | {rule.name for rule in rules if self._concerns(rule)}
        known = {rule.name for rule in rules}
        carried = {
            self.protocol.rule_name(rule): rule for one in self.carriers.values() for rule in one.rules
        }
        rules += [replace(rule, name=name) for name, rule in carried.items() if name not in known]
        required = [rule for rule in rules if rule.level != "note"]
        # With no declaration, nobody has said which of the carriers' features the game should use.
        untested = [one for one in required if one.name not in tested and self.protocol.declared]
        return [one for one in required if one.name in tested], untested

    def _concerns(self, rule: Rule) -> bool:
        return bool(self.types) if rule.about is None else not self.types.isdisjoint(rule.about)
