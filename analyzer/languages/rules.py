"""The rule language: `ACTION [chance P%] [every N] [once] [if FILTER]`."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from analyzer.languages import actions
from analyzer.languages.filters import ExpressionParser, by_game, readings
from analyzer.languages.messages import (
    Draft,
    begins_as_message,
    is_json,
    looks_like_message,
    peek_type,
    scan_message,
)
from analyzer.languages.pasted import end_of_paste, parse_hex
from analyzer.languages.scanner import NAME, LanguageError, Scanner
from analyzer.languages.terms import Term
from analyzer.languages.unchecked_names import NameWatch
from analyzer.languages.vocabulary import ACTIONS, Vocabulary
from analyzer.sessions.events import Event
from dissectors.toolkit import EncodeError, NetcordError
from dissectors.toolkit.errors import suggestion

MAX_DELAY = 3600.0
_MODIFIERS = ("chance", "every", "once", "if")
_DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*(us|µs|ms|s|min)\b", re.IGNORECASE | re.ASCII)
_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0}
_AFTER_BYTES = re.compile(r"(?<!\S)(?:chance|every|once|if|to)\b|#", re.IGNORECASE)
_PLAIN: dict[str, Callable[[], actions.Action]] = {
    action.name: action
    for action in (
        actions.Drop,
        actions.Duplicate,
        actions.Reorder,
        actions.Hold,
        actions.Close,
        actions.Reset,
    )
}


@dataclass(frozen=True)
class ProxyRule:
    text: str
    """The rule as it was typed, less any comment."""
    action: actions.Action
    matches: Callable[[Event], bool]
    protocols: frozenset[str] | None
    """The protocols that have every name in it. None if it names no protocol, type or field."""
    chance: float = 1.0
    every: int = 1
    once: bool = False
    doubts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """What doesn't stop the rule but spoils it, such as a value that will never fit, by protocol."""
    names_controls: bool = False
    """Whether its condition asks for WebSocket's control frames."""
    names_messages: bool = False
    """Whether it names a type, a field or a carrier. On reliable UDP, any other rule acts on datagrams."""
    types: frozenset[str] = frozenset()
    """The types that it names, as they were typed."""
    undeclared: frozenset[str] = frozenset()
    """The protocols with no declaration, which are among `protocols` unless a name rules them out."""
    names: NameWatch = field(default_factory=NameWatch)

    @property
    def declared(self) -> frozenset[str]:
        """The declared protocols that have every name in it."""
        return (self.protocols or frozenset()) - self.undeclared

    @property
    def warnings(self) -> Sequence[str]:
        """Its doubts, if it has some whichever protocol it meets."""
        declared = self.declared
        return self.doubts[min(declared)] if declared and declared <= self.doubts.keys() else ()


def parse_rule(text: str, vocabulary: Vocabulary) -> ProxyRule:
    strict, open, names = readings(text, "rule", vocabulary, lambda parser: _RuleParser(parser).parse())
    rule = open or strict
    assert rule
    if strict and open:
        protocols = strict.protocols and strict.protocols | (
            (open.protocols or frozenset()) & open.undeclared
        )
        matches = by_game(strict.matches, open.matches)
        rule = replace(open, matches=matches, protocols=protocols, doubts=strict.doubts)
    elif open and open.protocols:
        if names.refusal and not open.protocols & open.undeclared:
            raise names.refusal
        rule = replace(open, protocols=open.protocols & open.undeclared or open.protocols, doubts={})
    return replace(rule, names=names)


def parse_rule_file(text: str, vocabulary: Vocabulary, name: str) -> list[ProxyRule]:
    """One rule a line, with blank lines and `#` comments. `name` is the file's, for errors."""
    rules = []
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if not Scanner(line, "rule").finished:
                rules.append(rule := parse_rule(line, vocabulary))
                if refusal := rule.names.refusal:
                    rule.names.refusal = NetcordError(f"{name}, line {number}: {refusal}")
        except LanguageError as error:
            raise NetcordError(f"{name}, line {number}: {error}") from None
    return rules


def protocol_of(rules: Iterable[ProxyRule], chosen: str | None = None) -> str | None:
    """The one protocol that the rules need, or else the one declared protocol that they fit, if any.

    `chosen` is the user's own choice.
    """
    candidates: frozenset[str] | None = frozenset([chosen]) if chosen else None
    undeclared: frozenset[str] = frozenset()
    types: set[str] = set()
    for rule in rules:
        if rule.protocols is None:
            continue
        undeclared, types = rule.undeclared, types | rule.types
        if candidates is not None and not candidates & rule.protocols:
            raise NetcordError(
                f"the rule `{rule.text}` is for {_either(rule.declared or rule.protocols)}, but "
                f"{'the protocol is' if chosen else 'the rules before it are for'} "
                f"{_either(candidates - undeclared or candidates)}"
            )
        candidates = rule.protocols if candidates is None else candidates & rule.protocols
    if not candidates or len(candidates) == 1:
        return min(candidates) if candidates else None
    declared = candidates - undeclared
    # Declared types are in capitals, so `type == init` is as likely to be another game's.
    if len(declared) > 1 and (declared == candidates or (types and all(map(str.isupper, types)))):
        others = _either(candidates & undeclared)
        hint = f". For a game with no declaration, that is {others}" if others else ""
        raise NetcordError(f"the rules could be for {_either(declared)}: say which with -p PROTOCOL{hint}")
    return min(declared) if len(declared) == 1 else None


def _either(names: Iterable[str]) -> str:
    return " or ".join(sorted(names))


class _RuleParser:
    def __init__(self, expressions: ExpressionParser) -> None:
        self.scanner = expressions.scanner
        self.vocabulary = expressions.vocabulary
        self.expressions = expressions
        self.doubts: dict[str, list[str]] = {}

    def parse(self) -> ProxyRule:
        scanner, start = self.scanner, self.scanner.position
        action = self._action()
        by_action = list(self.expressions.named)
        modifiers: dict[str, Any] = {}
        while not scanner.finished:
            position = scanner.position
            if not (word := scanner.symbol(*_MODIFIERS)):
                name = scanner.peek(NAME)
                hint = suggestion(name[0], _MODIFIERS) if name else ""
                raise scanner.error(
                    f"expected chance, every, once, if or the end.{hint.partition(' Choose')[0]}"
                )
            if word in modifiers:
                raise scanner.error(f"{word} is given twice", position)
            modifiers[word] = self._modifier(word)
        return ProxyRule(
            scanner.text[start : scanner.last_end].strip(),
            action,
            modifiers.get("if", lambda event: True),
            self._protocols(by_action),
            modifiers.get("chance", 1.0),
            modifiers.get("every", 1),
            "once" in modifiers,
            self.doubts,
            self.expressions.names_controls,
            self.expressions.names_messages or bool(by_action),
            frozenset(self.expressions.types),
            self.vocabulary.undeclared,
        )

    def _protocols(self, by_action: list[frozenset[str]]) -> frozenset[str] | None:
        named = self.expressions.named
        if not named:
            return None
        # A condition may name several protocols as alternatives, but its action must suit one of them.
        by_condition = named[len(by_action) :]
        possible = frozenset.intersection(*named) or frozenset().union(*by_condition).intersection(*by_action)
        if not possible:
            raise self.scanner.error("no protocol has all the types and fields that this rule names", 0)
        return possible

    def _modifier(self, word: str) -> Any:
        scanner, start = self.scanner, self.scanner.position
        if word == "if":
            return self.expressions.condition()
        if word == "every":
            return self._count("every")
        if word == "chance":
            percent = scanner.number()
            if percent is None or not scanner.symbol("%") or not 0 <= percent <= 100:
                raise scanner.error("chance takes a percentage from 0% to 100%", start)
            return percent / 100
        return True

    def _count(self, word: str) -> int:
        start, count = self.scanner.position, self.scanner.number()
        if not isinstance(count, int) or count < 1:
            raise self.scanner.error(f"{word} takes a whole number from 1 up", start)
        return count

    def _action(self) -> actions.Action:
        scanner, start = self.scanner, self.scanner.position
        word = (scanner.name() or "").lower()
        if word in _PLAIN:
            return _PLAIN[word]()
        match word:
            case "set":
                return self._set()
            case "delay":
                return actions.Delay(self._duration(), self._duration() if scanner.symbol("jitter") else 0.0)
            case "inject":
                return self._inject()
            case "split":
                return actions.Split(self._count("split"))
            case "mutate":
                return self._mutate()
            case "replace":
                return actions.Replace(self._hex())
        raise scanner.error(f"a rule begins with an action.{suggestion(word, ACTIONS)}", start)

    def _duration(self) -> float:
        if not (match := self.scanner.take(_DURATION)):
            raise self.scanner.expected("a time with its unit, such as 200ms or 1.5s")
        seconds = float(match[1]) * _SECONDS[match[2].lower()]
        if seconds > MAX_DELAY:
            raise self.scanner.error("a delay is at most an hour", match.start())
        return seconds

    def _hex(self) -> bytes:
        start = self.scanner.position
        text = self.scanner.text[start:]
        text = text[: end_of_paste(text, _AFTER_BYTES)].rstrip()
        self.scanner.move_to(start + len(text))
        try:
            return parse_hex(text)
        except LanguageError as error:
            raise self.scanner.error(error.reason, start + error.position) from None

    def _set(self) -> actions.Set:
        scanner = self.scanner
        assignments: list[actions.Assignment] = []
        while not assignments or scanner.symbol(","):
            target = self.expressions.field(whole=True)
            if scanner.symbol("=="):
                raise scanner.error("write = to set a field", scanner.last_end - 2)
            scanner.require("=")
            start, value = scanner.position, self.expressions.new_value_for(target)
            self.expressions.check_sorts(target, value, start)
            if value.literal and value.value is not None:
                self._doubt(target, value.value)
            assignments.append(actions.Assignment(target, value))
        return actions.Set(tuple(assignments))

    def _doubt(self, target: Term, value: Any) -> None:
        refusals: dict[str, str] = {}
        fitting = set()
        for message, declared in target.fields.items():
            try:
                declared.coerce(value)
                fitting.add(message.declaration.protocol)
            except EncodeError as error:
                refusals[message.declaration.protocol] = f"{error}, so messages will go through unchanged"
        for protocol in refusals.keys() - fitting:
            self.doubts.setdefault(protocol, []).append(refusals[protocol])

    def _mutate(self) -> actions.Mutate:
        name = self.scanner.peek(NAME)
        if not self.scanner.finished and not (name and name[0].lower() in _MODIFIERS):
            return actions.Mutate(self.expressions.field(whole=True))
        self.expressions.named.append(frozenset(self.vocabulary.protocols))
        return actions.Mutate()

    def _inject(self) -> actions.Inject:
        scanner = self.scanner
        action = self._content()
        if not scanner.symbol("to"):
            return action
        if not (side := scanner.symbol("client", "server")):
            raise scanner.expected("client or server")
        return replace(action, to="client" if side == "client" else "server")

    def _content(self) -> actions.Inject:
        scanner, start = self.scanner, self.scanner.last_end
        type_name, as_json = peek_type(scanner) or "", is_json(scanner)
        data = None
        if not (self.vocabulary.protocols_with(type_name) or begins_as_message(scanner)):
            try:
                data = self._hex()
            except LanguageError:
                scanner.move_to(start)
                if not looks_like_message(scanner):
                    raise
        if data is not None and not (as_json and self.expressions.is_open):
            self.expressions.names_messages |= as_json and self.vocabulary.may_be_undeclared
            return actions.Inject(data)
        scanner.move_to(start)
        self.expressions.names_messages = True
        drafts = self._drafts(type_name, as_json=as_json)
        if data is None:
            self.expressions.named.append(frozenset(drafts))
        return actions.Inject(drafts, otherwise=data)

    def _drafts(self, type_name: str, *, as_json: bool) -> dict[str, Draft]:
        scanner, start, protocols = self.scanner, self.scanner.position, self.vocabulary.protocols
        names = self.vocabulary.protocols_with(type_name)
        if as_json and not names:
            names = frozenset(protocols) - self.vocabulary.undeclared
        if not names and not self.expressions.is_open:
            types = [message.type for one in protocols.values() for message in one.messages]
            self.expressions.unknown = type_name if scanner.text.startswith(type_name, start) else ""
            raise scanner.error(f"there is no message {type_name}.{suggestion(type_name, types)}")
        drafts, errors, end = {}, [], start
        for name in sorted(names | self.expressions.others):
            scanner.move_to(start)
            try:
                drafts[name] = scan_message(scanner, protocols[name])
                end = scanner.last_end
            except LanguageError as error:
                errors.append(error)
        # A declared type that is spelt as declared is meant for its own protocol.
        is_declared = names and not as_json and scanner.text.startswith(type_name, start)
        if not drafts or (is_declared and self.vocabulary.may_be_declared and not drafts.keys() & names):
            raise max(errors, key=lambda error: error.position)
        scanner.move_to(end)
        return drafts
