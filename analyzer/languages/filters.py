"""The filter language: `pong.x > 512 && from == client`."""

from __future__ import annotations

import ipaddress
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from analyzer.languages import operators, wireshark
from analyzer.languages.scanner import NAME, Scanner
from analyzer.languages.terms import Getter, Term, constant
from analyzer.languages.vocabulary import CONTROL_TYPES, Vocabulary, innermost, sort_of
from analyzer.sessions.events import Event
from dissectors.toolkit.errors import suggestion

MAX_OPERATORS = 100
"""In the arithmetic of one expression, each of which deepens its evaluation."""

_ORDERINGS: dict[str, operators.Test] = {
    "<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt,
    "le": operator.le, "ge": operator.ge, "lt": operator.lt, "gt": operator.gt,
}  # fmt: skip
_BARE_WORD = re.compile(r"\??([\w\[:](?:[\w.:/\[\]-]*[\w:\]])?)")
_BYTE_PAIRS = re.compile(r"(?:0x)?([0-9a-f]{2}(?:[:-]?[0-9a-f]{2})*)(?![\w.])", re.IGNORECASE)
_SLICE = re.compile(
    r"(?:(?P<start>-?\d{1,9})?\s*:\s*(?P<length>\d{1,9})?|(?P<first>\d{1,9})-(?P<last>\d{1,9}))\s*\]"
)
_ENDPOINT = re.compile(r"(\[.*\](?:/\d+)?|[^:]*):(\d{1,5})")
_BYTE_NUMBER = re.compile(r"(?:0x[0-9a-f]{1,2}|\d{1,3})(?![\w:-])", re.IGNORECASE)
_ON_BYTES = re.compile(r"contains\b|matches\b|[~\[]", re.IGNORECASE)
_DOUBLED = re.compile(r"&&|\|\||\^\^")
_NOT_IN = re.compile(r"not\s+in\b", re.IGNORECASE)
_CONTROLS = {("kind", "control"), *(("type", name) for name in CONTROL_TYPES)}
_NOUNS = {
    "number": "a number", "text": "text", "bytes": "bytes", "test": "true or false", "list": "a list",
    "word": "a name", "address": "an address", "endpoint": "an address"}  # fmt: skip


@dataclass(frozen=True)
class Filter:
    text: str
    matches: Callable[[Event], bool]


def parse_filter(text: str, vocabulary: Vocabulary) -> Filter:
    """An empty filter matches everything."""
    scanner = Scanner(text, "filter")
    if scanner.finished:
        return Filter("", lambda event: True)
    test = ExpressionParser(scanner, vocabulary).condition()
    if not scanner.finished:
        raise scanner.expected("an operator such as ==, && or ||")
    return Filter(text, test)


class ExpressionParser:
    """Compiles conditions and values to functions of an event, and notes which protocols they name."""

    def __init__(self, scanner: Scanner, vocabulary: Vocabulary) -> None:
        self.scanner = scanner
        self.vocabulary = vocabulary
        self.named: list[frozenset[str]] = []
        """For each protocol, type or field that was named, the protocols that have it."""
        self.names_controls = False
        self.names_messages = False
        self._operators = 0

    def condition(self) -> Getter:
        return _truth(self._either())

    def _either(self) -> Term:
        return self._chain(self._exclusive, ("||", "or"), wanted=True)

    def _exclusive(self) -> Term:
        terms = [self._both()]
        while self.scanner.symbol("^^", "xor"):
            terms.append(self._both())
        if len(terms) == 1:
            return terms[0]
        tests = [_truth(term) for term in terms]
        return Term(lambda event: sum(test(event) for test in tests) % 2 == 1, "test")

    def _both(self) -> Term:
        return self._chain(self._negation, ("&&", "and"), wanted=False)

    def _chain(self, operand: Callable[[], Term], symbols: tuple[str, str], *, wanted: bool) -> Term:
        terms = [operand()]
        while self.scanner.symbol(*symbols):
            terms.append(operand())
        if len(terms) == 1:
            return terms[0]
        tests = [_truth(term) for term in terms]

        def evaluate(event: Event) -> bool:
            for test in tests:
                if test(event) == wanted:
                    return wanted
            return not wanted

        return Term(evaluate, "test")

    def _negation(self) -> Term:
        if not self.scanner.symbol("!", "not"):
            return self._comparison()
        self.scanner.enter()
        test = _truth(self._negation())
        self.scanner.depth -= 1
        return Term(lambda event: not test(event), "test")

    def _comparison(self) -> Term:
        scanner = self.scanner
        left = self._arithmetic(0)
        start = scanner.position
        if symbol := scanner.symbol("==", "!=", "eq", "ne"):
            test, right = self._equality(left)
            return Term(operators.compare(left, test, right, negated=symbol in ("!=", "ne")), "test")
        if symbol := scanner.symbol(*_ORDERINGS):
            if left.sort in ("address", "endpoint"):
                raise scanner.error(
                    "addresses have no order; compare with a network such as 10.0.0.0/8", start
                )
            right = self._checked_operand(left)
            return Term(operators.compare(left, _ORDERINGS[symbol], right), "test")
        if (negated := bool(scanner.take(_NOT_IN))) or scanner.symbol("in"):
            return Term(self._membership(left, negated), "test")
        if scanner.symbol("contains"):
            return Term(self._containment(left, start), "test")
        if scanner.symbol("matches", "~"):
            return Term(operators.compare(left, operators.matches, self._pattern(left, start)), "test")
        if scanner.symbol("="):
            raise scanner.error("write == to compare", start)
        return left

    def _containment(self, left: Term, operator_start: int) -> Getter:
        scanner, start = self.scanner, self.scanner.position
        if left.sort in ("number", "test") and not left.groups:
            raise scanner.error(
                f"contains needs text, bytes or a list, not {_NOUNS[left.sort]}", operator_start
            )
        if left.sort in ("word", "endpoint"):
            word = self._word(replace(left, constants=None))
            return operators.compare(left, lambda whole, part: part in whole.lower(), word)
        # A number is one byte here, as in `raw contains 0`.
        is_byte = left.sort == "bytes" and scanner.peek(_BYTE_NUMBER)
        part = self.value_for(left) if is_byte else self._operand(left)
        if left.sort != "bytes":
            self.check_sorts(
                replace(left, sort="text") if left.sort == "address" else _items(left), part, start
            )
        test = operator.eq if left.sort == "number" else operators.contains
        return operators.compare(left, test, part, whole=True)

    def _equality(self, left: Term) -> tuple[operators.Test, Term]:
        if left.sort in ("address", "endpoint"):
            test = operators.in_network if left.sort == "address" else operators.at_endpoint
            return test, self._place(left)
        if left.sort == "word" and left.constants is None:
            return (lambda value, word: bool(value.lower() == word)), self._word(left)
        return operator.eq, self._checked_operand(left)

    def _membership(self, left: Term, negated: bool) -> Getter:
        scanner = self.scanner
        if not scanner.symbol("{"):
            start, collection = scanner.position, self._arithmetic(0)
            if collection.sort not in ("list", "any"):
                raise scanner.error("in takes a set such as {1, 5..9}, or a list", start)
            return operators.compare(collection, operators.contains, left, negated=negated, whole=True)
        named = len(self.named)
        members: list[Getter] = []
        while not scanner.symbol("}"):
            if members:
                scanner.symbol(",")
            test, member = self._equality(left)
            if scanner.symbol(".."):
                bounds = self._bounds(left, member)
                test, member = (lambda value, both: bool(both[0] <= value <= both[1])), Term(bounds, "any")
            members.append(operators.compare(left, test, member))
        if alternatives := self.named[named:]:
            self.named[named:] = [frozenset.intersection(*alternatives) or frozenset.union(*alternatives)]
        present = _truth(replace(left, name="present"))
        return lambda event: present(event) and any(member(event) for member in members) != negated

    def _bounds(self, left: Term, low: Term) -> Getter:
        start = self.scanner.position
        if left.sort in ("address", "endpoint"):
            raise self.scanner.error("for a range of addresses, write a network such as 10.0.0.0/8")
        high = self._checked_operand(left)
        if low.literal and high.literal and low.sort == high.sort == "number" and low.value > high.value:
            raise self.scanner.error(f"this range is empty; write {high.value}..{low.value}", start)
        return operators.calculate(lambda *both: both, low, high)

    def _pattern(self, left: Term, operator_start: int) -> Term:
        scanner, start = self.scanner, self.scanner.position
        if left.sort in ("number", "test"):
            raise scanner.error(f"matches needs text or bytes, not {_NOUNS[left.sort]}", operator_start)
        if (text := scanner.string(escapes=False)) is None:
            raise scanner.expected('a regular expression in "quotes"')
        try:
            pattern = re.compile(text, re.IGNORECASE)
        except (re.error, OverflowError, RecursionError, FutureWarning) as error:
            raise scanner.error(f"this regular expression is wrong: {error}", start) from None
        return Term(lambda event: pattern, "any")

    def _place(self, left: Term) -> Term:
        """A network, and for `src` and `dst` the port that may follow it."""
        start, text = self.scanner.position, self._bare_or_quoted("an address, such as 10.0.0.1")
        ported = _ENDPOINT.fullmatch(text)
        host, port = (ported[1], int(ported[2])) if ported else (text, None)
        try:
            network = ipaddress.ip_network(host.replace("[", "").replace("]", ""), strict=False)
        except ValueError:
            hint = f". For a port, write tcp.port == {text.strip(':')}" if text.strip(":").isdigit() else ""
            raise self.scanner.error(
                f"expected an address such as 10.0.0.1, ::1 or 10.0.0.0/8{hint}", start
            ) from None
        if port is not None and left.sort == "address":
            raise self.scanner.error(f"{left.name} has no port. For both, write src == {text}", start)
        return Term(lambda event: network if left.sort == "address" else (network, port), "any")

    def _bare_or_quoted(self, what: str) -> str:
        if (text := self.scanner.string()) is not None:
            return text
        if not (match := self.scanner.take(_BARE_WORD)):
            raise self.scanner.expected(what)
        return match[1]

    def _word(self, left: Term) -> Term:
        start, word = self.scanner.position, self._bare_or_quoted(f"a value for {left.name}").lower()
        if left.constants is None:
            return constant(word)
        if word not in left.constants:
            known = [value if isinstance(value, str) else name for name, value in left.constants.items()]
            raise self.scanner.error(f"{left.name} is never {word}.{suggestion(word, known)}", start)
        value = left.constants[word]
        self.names_controls |= (left.name, value) in _CONTROLS
        if left.name == "type" and (protocols := self.vocabulary.protocols_with(value)):
            self.named.append(protocols)
        elif left.name == "protocol":
            self.named.append(frozenset([value]))
        return constant(value)

    def _constant_of(self, left: Term) -> Term | None:
        """The name of one of an enum's values, which may be a different number in each message."""
        scanner = self.scanner
        start = scanner.position
        word = scanner.string()
        if word is None:
            word = scanner.name() or ""
        numbers: dict[type, int] = {
            message: number
            for message, field in left.fields.items()
            for number, name in innermost(field).names.items()
            if name == word.lower()
        }
        if not numbers:
            scanner.move_to(start)
            return None
        self.named.append(frozenset(one.declaration.protocol for one in left.fields if one in numbers))
        # In another protocol the name means nothing, so the field is unequal to it.
        return Term(lambda event: numbers.get(type(event.message), float("nan")), "number")

    def _operand(self, left: Term) -> Term:
        if left.constants is not None:
            return self._word(left)
        if left.sort == "bytes" and (pairs := self.scanner.take(_BYTE_PAIRS)):
            return constant(bytes.fromhex(re.sub("[:-]", "", pairs[1])))
        return self.value_for(left)

    def value_for(self, target: Term) -> Term:
        """A value to compare with `target`, or to give it. An unknown name gets the target's own hint."""
        match = self.scanner.peek(NAME)
        term = self._constant_of(target)
        if (
            term
            or not match
            or self._is_known(match[0].lower())
            or self.scanner.text[match.end() :][:1] == ":"
        ):
            return term or self._arithmetic(0)
        names = [name for field in target.fields.values() for name in innermost(field).names.values()]
        hint = suggestion(match[0], names or self.vocabulary.terms)
        if target.sort == "text":
            hint = f' Text goes in quotes: "{match[0]}".'
        raise self.scanner.error(f"there is no name {match[0]}.{hint}")

    def _is_known(self, name: str) -> bool:
        return (
            name in self.vocabulary.terms
            or name in operators.FUNCTIONS
            or name in ("true", "false", "nan", "inf")
        )

    def _checked_operand(self, left: Term) -> Term:
        start, right = self.scanner.position, self._operand(left)
        if left.sort == "bytes" and right.sort == "text" and right.literal:
            text = right.value
            is_hex = re.fullmatch(r"(?:[0-9a-fA-F]{2})+", text) and len(text) != left.size
            right = constant(bytes.fromhex(text) if is_hex else text.encode(errors="replace"))
        self.check_sorts(left if right.sort == "list" else _items(left), right, start)
        if left.size and right.literal and right.sort in ("bytes", "text") and len(right.value) != left.size:
            raise self.scanner.error(
                f"the slice is {left.size} long, but this is {len(right.value)}. A slice is [start:length]",
                start,
            )
        return right

    def check_sorts(self, left: Term, right: Term, position: int) -> None:
        sorts = {left.sort, right.sort}
        if len(sorts) == 2 and sorts <= {"number", "text", "bytes", "test"} and sorts != {"number", "test"}:
            subject = left.name or "the left side"
            raise self.scanner.error(
                f"{subject} is {_NOUNS[left.sort]}, but this is {_NOUNS[right.sort]}", position
            )

    def _arithmetic(self, level: int) -> Term:
        if level == len(operators.ARITHMETIC):
            return self._signed()
        scanner, functions = self.scanner, operators.ARITHMETIC[level]
        left = self._arithmetic(level + 1)
        while not scanner.peek(_DOUBLED):
            start = scanner.position
            if not (symbol := scanner.symbol(*functions)):
                break
            right = self._arithmetic(level + 1)
            sorts = {left.sort, right.sort} - {"any"}
            joins = symbol == "+" and len(sorts) == 1 and sorts <= {"text", "bytes", "list"}
            if not joins and sorts - {"number"}:
                raise scanner.error(f"{symbol} needs a number on each side", start)
            left = self._apply(functions[symbol], sorts.pop() if joins else "number", left, right)
        return left

    def _apply(self, function: Callable[..., Any], sort: Any, *operands: Term) -> Term:
        term = Term(operators.calculate(function, *operands), sort)
        if all(operand.literal for operand in operands):
            if term.value is None:
                raise self.scanner.error("this can't be calculated", self.scanner.last_end - 1)
            if not (isinstance(term.value, int) and term.value.bit_length() > 512):
                return constant(term.value)
        self._operators += 1
        if self._operators > MAX_OPERATORS:
            raise self.scanner.error(f"it has more than {MAX_OPERATORS} operators")
        return term

    def _signed(self) -> Term:
        scanner = self.scanner
        scanner.enter()
        if sign := scanner.symbol("-", "+"):
            term = self._apply(operator.neg if sign == "-" else operator.pos, "number", self._signed())
        else:
            term = self._primary()
            while scanner.last_end == scanner.position and term.sort != "test" and scanner.symbol("["):
                if bounds := scanner.take(_SLICE):
                    term = self._slice(term, bounds)
                    continue
                index = self._arithmetic(0)
                scanner.require("]")
                item = self._apply(operator.getitem, "number" if term.sort == "bytes" else "any", term, index)
                term = replace(item, fields=term.fields)
        scanner.depth -= 1
        return term

    def _slice(self, whole: Term, bounds: re.Match[str]) -> Term:
        """Wireshark's `[start:length]` and `[first-last]`."""
        start = int(bounds["start"] or bounds["first"] or 0)
        length = int(bounds["length"]) if bounds["length"] else None
        if bounds["last"]:
            length = int(bounds["last"]) - start + 1
        if whole.sort == "number" or (length is not None and length < 1):
            raise self.scanner.error("a slice takes [start:length] of bytes, text or a list", bounds.start())
        sort = whole.sort if whole.sort in ("bytes", "list", "any") else "text"
        part = self._apply(lambda value: operators.cut(value, start, length), sort, whole)
        return replace(part, size=length)

    def _primary(self) -> Term:
        scanner, start = self.scanner, self.scanner.position
        if scanner.symbol("("):
            term = self._either()
            scanner.require(")")
            return term
        if scanner.symbol("["):
            return self._apply(lambda *items: list(items), "list", *self._arguments("]"))
        if (literal := scanner.literal()) is not None:
            return constant(literal)
        if not (name := (scanner.name() or "").lower()):
            raise scanner.expected("a name or a value")
        if name in operators.FUNCTIONS and scanner.symbol("("):
            (count, function), arguments = operators.FUNCTIONS[name], self._arguments(")")
            if len(arguments) != count:
                raise scanner.error(f"{name} takes {'one value' if count == 1 else 'two values'}", start)
            return self._apply(function, "number", *arguments)
        if name in ("true", "false"):
            return constant(name == "true")
        return self._named(name, start)

    def _arguments(self, closing: str) -> list[Term]:
        arguments: list[Term] = []
        while not self.scanner.symbol(closing):
            if arguments and not self.scanner.symbol(","):
                raise self.scanner.expected(f"a comma or {closing}")
            arguments.append(self._arithmetic(0))
        return arguments

    def _named(self, name: str, start: int) -> Term:
        vocabulary = self.vocabulary
        term = vocabulary.terms.get(name)
        if term is None:
            hint = suggestion(name, vocabulary.terms)
            if vocabulary.protocols_with(name.upper()):
                hint = f" For that message, write type == {name.upper()}."
            hint = wireshark.advice(name) or hint
            raise self.scanner.error(
                f"there is no name {name}.{hint or ' `netcord protocols` lists the fields.'}", start
            )
        if name == "frame" and self.scanner.peek(_ON_BYTES):
            term = wireshark.FRAME_BYTES
        if term.instead and not (vocabulary.has_packets and self.scanner.what == "filter"):
            raise self.scanner.error(
                f"{name} is about a captured packet, and here there are only messages. Write {term.instead}",
                start,
            )
        self.names_controls |= name.startswith("websocket.")
        self.names_messages |= bool(term.fields) or name.rpartition(".")[2] == "type"
        if term.fields:
            self.named.append(frozenset(message.declaration.protocol for message in term.fields))
        elif (protocol := name.removesuffix(".type")) in vocabulary.protocols:
            self.named.append(frozenset([protocol]))
        return replace(term, name=name)


def _items(term: Term) -> Term:
    """A declared list as its items, which are what a comparison looks at."""
    return replace(term, sort=sort_of(map(innermost, term.fields.values()))) if term.sort == "list" else term


def _truth(term: Term) -> Callable[[Event], bool]:
    get = term.get
    if term.sort == "test":
        return get
    if term.name and not term.several:
        return lambda event: get(event) is not None
    return lambda event: bool(get(event))
