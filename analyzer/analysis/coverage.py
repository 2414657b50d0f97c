"""Which requirements the traffic has put to the test."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from analyzer.sessions.events import Game
from analyzer.transport.websocket import RULES, Unit
from dissectors.toolkit import Protocol, Rule

_FIN, _RSV1 = 0x80, 0x40
_WEBSOCKET_TESTS = {
    "UPGRADE": ("request", "key", "version"),
    "ACCEPT": ("reply", "accept"),
    "ACCEPT extensions": ("extension", "deflate-parameters"),
    "ACCEPT subprotocol": ("subprotocol",),
    "binary": ("mask", "reserved-bits", "opcode", "length"),
    "text": ("mask", "reserved-bits", "opcode", "length", "utf8"),
    "fragmented": ("continuation",),
    "compressed": ("deflate-bit", "deflate-data", "deflate-window"),
    "PING": ("control-size", "control-fragment"),
    "PONG": ("control-size", "control-fragment"),
    "CLOSE": ("control-size", "control-fragment", "close-payload", "after-close", "no-close"),
    "CLOSE code": ("close-code",),
    "CLOSE reason": ("utf8",),
}
"""What a WebSocket may carry, and the rules that this puts to the test."""


@dataclass
class Coverage:
    """Of one session, or of all the sessions of one protocol."""

    protocol: Protocol
    types: set[str] = field(default_factory=set)
    tested: set[str] = field(default_factory=set)
    """Full names of the rules that were broken, or that a session says it has tested."""
    carried: set[str] = field(default_factory=set)
    """What its WebSockets carried, in the words of `_WEBSOCKET_TESTS`."""

    def add_unit(self, unit: Unit) -> None:
        carried = self.carried
        carried.add(unit.type)
        if unit.kind != "message":
            carried.update(f"{unit.type} {name}" for name, value in unit.fields.items() if value)
        elif unit.wire and unit.wire[0] & (_FIN | _RSV1) != _FIN:
            carried.update(["compressed"] * unit.compressed, ["fragmented"] * (unit.wire[0] < _FIN))

    def add_game(self, game: Game) -> None:
        self.types.update(game.messages)
        self.tested.update(map(self.protocol.rule_name, game.session.exercised))

    def split(self) -> tuple[list[Rule], list[Rule]]:
        """The requirements that were exercised, and the others, under their full names."""
        rules = [replace(rule, name=self.protocol.rule_name(rule)) for rule in self.protocol.all_rules()]
        tested = self.tested | {rule.name for rule in rules if self._concerns(rule)}
        if self.carried:
            rules += RULES
            tested |= {f"websocket.{name}" for one in self.carried for name in _WEBSOCKET_TESTS.get(one, ())}
        required = [rule for rule in rules if rule.level != "note"]
        return [one for one in required if one.name in tested], [
            one for one in required if one.name not in tested
        ]

    def _concerns(self, rule: Rule) -> bool:
        return bool(self.types) if rule.about is None else not self.types.isdisjoint(rule.about)
