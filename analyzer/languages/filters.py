"""The filter language: `pong.x > 512 && from == client`.

Until the traffic shows which game it is, a text has two readings. The strict one checks every name against
the declarations. The open one takes any name for that of a game with no declaration. If only the open one
succeeds, the strict one's error is kept, and is raised if the game turns out to be a declared one.
"""

from __future__ import annotations

import difflib
import ipaddress
import operator
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from analyzer.languages import operators, wireshark
from analyzer.languages.field_names import find_in, innermost, is_free_form, sort_of
from analyzer.languages.formatting import format_type
from analyzer.languages.messages import scan_plain
from analyzer.languages.scanner import NAME, LanguageError, Scanner
from analyzer.languages.terms import Found, Getter, Term, constant
from analyzer.languages.unchecked_names import NameWatch, Unchecked
from analyzer.languages.vocabulary import CONTROL_TYPES, Vocabulary
from analyzer.sessions.events import Event
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.paths import Path
from dissectors.toolkit.undeclared import UndeclaredMessage

T = TypeVar("T")

MAX_OPERATORS = 100
"""One expression may have this many arithmetic operators, since each deepens its evaluation."""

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
_DELIVERY = ("channel", "reliable")
_USUAL_KEYS = ("time", "frame", "length", "session", "role")
"""Names that every event has, and that games often give to keys as well."""
_ON_BYTES = re.compile(r"contains\b|matches\b|[~\[]", re.IGNORECASE)
_NULL = re.compile(r"null(?![\w.\[])", re.IGNORECASE)
_PLAIN_WORD = re.compile(r"(?!(?:true|false)\b)[a-z_]\w*(?![\w.:(\[])", re.IGNORECASE)
_NUMBERED_PATH = re.compile(r"\d\w*")
_NUMBERED_COMPARISON = re.compile(
    r"""[1-9]\d*(?:\.\d+|\[-?\d+\])*\s*(?:[=!]=|[<>]=?|contains|matches|in)\s*["{\d-]""", re.IGNORECASE
)
_CAPITALS = re.compile(r"[A-Z][A-Z\d_]+(?=\s*(?:[,#]|\Z)|\s+[a-zA-Z])")
_KEYS = re.compile(r"(?:\.\w+)+")
_DISTINCTIVE = 8
"""A type in capitals that is this long is unlikely to be another game's by chance."""
_KEYWORDS = ("true", "false", "null", "nan", "inf")
_GOES_ON = re.compile(r"[-+*/%(\[:]|([&|^])(?!\1)")
_LISTED_NAME = re.compile(r"""(?:"(?:[^"\\]|\\.)*+"|'[^']*'|[^,])+""")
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
    names: NameWatch = field(default_factory=NameWatch)
    """It sees each event that `matches` is asked about."""


def parse_filter(text: str, vocabulary: Vocabulary) -> Filter:
    """An empty filter matches everything."""
    if Scanner(text, "filter").finished:
        return Filter("", lambda event: True)

    def parse(parser: ExpressionParser) -> Getter:
        test = parser.condition()
        if not parser.scanner.finished:
            raise parser.scanner.expected("an operator such as ==, && or ||")
        return test

    strict, open, names = readings(text, "filter", vocabulary, parse)
    return Filter(text, watched(by_game(strict, open), names), names)


def parse_column(text: str, vocabulary: Vocabulary, *, is_field: bool = False) -> tuple[Term, NameWatch]:
    """One name or path, as `-e` takes it. The caller shows the events to the watch."""

    def parse(parser: ExpressionParser) -> Term:
        term = parser.field(whole=True) if is_field else parser.name()
        if not parser.scanner.finished:
            raise parser.scanner.expected("a name or a path alone")
        return term

    strict, open, names = readings(text, "field", vocabulary, parse)
    return open or strict, names  # type: ignore[return-value]


def split_names(texts: Iterable[str]) -> list[str]:
    """The names of a repeated flag, each of which may give several with commas between them."""
    return [name.strip() for text in texts for name in _LISTED_NAME.findall(text) if name.strip()]


def readings(
    text: str, what: str, vocabulary: Vocabulary, parse: Callable[[ExpressionParser], T]
) -> tuple[T | None, T | None, NameWatch]:
    """The strict reading and the open one. At least one of them is there."""
    strict, refusal = None, None
    parser = ExpressionParser(Scanner(text, what), vocabulary)
    if vocabulary.may_be_declared:
        try:
            strict = parse(parser)
        except LanguageError as error:
            if not vocabulary.may_be_undeclared:
                raise
            refusal = error
    if strict is not None and not (vocabulary.may_be_undeclared and parser.names_messages):
        return strict, None, NameWatch(parser.unchecked)
    open_parser = ExpressionParser(Scanner(text, what), vocabulary, is_open=True)
    try:
        open = parse(open_parser)
    except LanguageError as error:
        if strict is not None:
            return strict, None, NameWatch(parser.unchecked)
        is_habit = refusal and wireshark.advice(parser.unknown)
        raise refusal if refusal and (is_habit or error.position <= refusal.position) else error from None
    if refusal and open_parser.is_misspelt(parser.unknown):
        way_out = " If a game with no declaration has that, name its format with -p."
        raise parser.scanner.error(refusal.reason + way_out, refusal.position)
    return strict, open, NameWatch(open_parser.unchecked, refusal)


def by_game(strict: Getter | None, open: Getter | None) -> Getter:
    """One function that applies the reading which suits each event."""
    if strict and open:
        return lambda event: open(event) if isinstance(event.message, UndeclaredMessage) else strict(event)
    return strict or open  # type: ignore[return-value]


def watched(get: Getter, names: NameWatch) -> Getter:
    def see_and_get(event: Event) -> Any:
        names.see(event)
        return get(event)

    return see_and_get if names.is_needed else get


class ExpressionParser:
    """Compiles conditions and values to functions of an event, and notes which protocols they name."""

    def __init__(self, scanner: Scanner, vocabulary: Vocabulary, *, is_open: bool = False) -> None:
        self.scanner = scanner
        self.vocabulary = vocabulary
        self.is_open = is_open
        self.others = vocabulary.undeclared if is_open else frozenset()
        """The protocols that may have any name."""
        self.named: list[frozenset[str]] = []
        """For each protocol, type or field that was named, the protocols that have it."""
        self.unchecked: list[Unchecked] = []
        self.unknown = ""
        """The name that stopped a strict reading."""
        self.types: list[str] = []
        """The types that were named, as they were typed."""
        self.names_controls = False
        self.names_messages = False
        self._operators = 0

    def is_misspelt(self, name: str) -> bool:
        """Whether a name is so near to a declared one, or to a field of a named type, that it is a slip."""
        messages = [message for one in self.vocabulary.protocols.values() for message in one.messages]
        distinctive = [message for message in messages if len(message.type) >= _DISTINCTIVE]
        if name.isupper():
            return bool(difflib.get_close_matches(name, [one.type for one in distinctive], cutoff=0.9))
        fields = [key for one in distinctive if one.type in self.types for key in one.declaration.visible]
        return bool(difflib.get_close_matches(name.lower(), fields))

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
        # Where a number is compared with a literal, it can only be meant as the number of a field.
        is_numbered = self.vocabulary.may_be_undeclared and bool(scanner.peek(_NUMBERED_COMPARISON))
        self.names_messages |= is_numbered
        left = self.field() if is_numbered and self.is_open else self._arithmetic(0)
        start = scanner.position
        if symbol := scanner.symbol("==", "!=", "eq", "ne"):
            if left.places and scanner.take(_NULL):
                return Term(_null_test(left.places, negated=symbol in ("!=", "ne")), "test")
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
        if left.sort in ("number", "test") and not left.spreads:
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
        if left.name.endswith("type") and left.constants is not None and (self.is_open or left.undeclared):
            return (lambda value, word: bool(value.lower() == word)), self._any_type(left)
        if left.undeclared and (word := self._word_or_field(left)):
            return operators.equals_or_is_called, word
        if left.of_carrier and left.sort == "any" and (match := self.scanner.take(_PLAIN_WORD)):
            return operators.equals_or_is_called, constant(operators.BareWord(match[0].lower()))
        return operator.eq, self._checked_operand(left)

    def _any_type(self, left: Term) -> Term:
        """A type that is looked for in the traffic, unless `left` is the type of a declared protocol."""
        start, word = self.scanner.position, self._bare_or_quoted(f"a value for {left.name}")
        if not left.undeclared and left.name != "type":
            self.scanner.move_to(start)
            return constant(self._word(left).value.lower())
        lowered, having = word.lower(), self.vocabulary.protocols_with(word.upper())
        is_declared = not left.undeclared and (bool(having) or word.upper() in CONTROL_TYPES)

        def occurs(event: Event) -> bool:
            return str(left.get(event)).lower() == lowered

        self.unchecked.append(Unchecked("type", format_type(word), occurs, is_declared))
        self.types.append(word)
        self.names_controls |= word.upper() in CONTROL_TYPES
        if word.upper() not in CONTROL_TYPES:
            self.named.append(left.undeclared or having | self.others)
        return constant(lowered)

    def _word_or_field(self, left: Term) -> Term | None:
        """In `team == red`, with no declaration to ask, `red` is a field if there is one, and else text."""
        scanner, start = self.scanner, self.scanner.position
        word = scanner.name() or ""
        is_alone = word.isidentifier() and not scanner.peek(_GOES_ON)
        named = self.vocabulary.field(Path([word]), anywhere=True) if is_alone else None
        if not named or word.lower() in self.vocabulary.meanings or word.lower() in _KEYWORDS:
            scanner.move_to(start)
            return None
        numbers = {
            message: number
            for message, declared in left.fields.items()
            for number, name in innermost(declared).names.items()
            if name == word.lower()
        }

        def get(event: Any) -> Any:
            value = numbers.get(type(event.message), named.get(event))
            return operators.BareWord(word.lower()) if value is None else value

        def occurs(event: Any) -> bool:
            texts = left.places and any(isinstance(value, str) for _, value in left.places(event))
            return texts or type(get(event)) is not operators.BareWord

        self.unchecked.append(Unchecked("field", word, occurs, bool(numbers or named.declared)))
        return Term(get, "any")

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
        start, typed = self.scanner.position, self._bare_or_quoted(f"a value for {left.name}")
        word = typed.lower()
        if left.constants is None:
            return constant(word)
        if word not in left.constants:
            self.unknown = typed if left.name == "type" and self.scanner.text[start] != '"' else ""
            known = [value if isinstance(value, str) else name for name, value in left.constants.items()]
            hint = suggestion(word, known)
            if left.name in ("kind", "from") and self.vocabulary.may_be_undeclared and "mean" not in hint:
                hint += f" A message's key of that name follows its protocol's, as in json.{left.name}."
            raise self.scanner.error(f"{left.name} is never {word}.{hint}", start)
        value = left.constants[word]
        self.names_controls |= (left.name, value) in _CONTROLS
        if left.name == "type" and (protocols := self.vocabulary.protocols_with(value)):
            self.named.append(protocols)
            self.types.append(typed)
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
        numbers: dict[Any, int] = {
            message: number
            for message, declared in left.fields.items()
            for number, name in innermost(declared).names.items()
            if name == word.lower()
        }
        if not numbers:
            scanner.move_to(start)
            return None
        having = frozenset(one.declaration.protocol for one in numbers)
        self.named.append(having | left.undeclared)
        if left.undeclared:
            return Term(lambda event: numbers.get(type(event.message), word), "any")
        # In another protocol the name means nothing, so the field is unequal to it.
        return Term(lambda event: numbers.get(type(event.message), float("nan")), "number")

    def _operand(self, left: Term) -> Term:
        if left.constants is not None:
            return self._word(left)
        if left.sort == "bytes" and (pairs := self.scanner.take(_BYTE_PAIRS)):
            return constant(bytes.fromhex(re.sub("[:-]", "", pairs[1])))
        return self.value_for(left)

    def new_value_for(self, target: Term) -> Term:
        """With no declaration, a word in capitals that is no field is text, as in `set team = RED`."""
        match = self.scanner.peek(_CAPITALS) if target.undeclared and self.is_open else None
        if not match or self._is_known(match[0].lower(), anywhere=False):
            return self.value_for(target)
        word, named = match[0], self.vocabulary.field(Path([match[0]]), anywhere=True)
        assert named
        self.scanner.move_to(match.end())
        return Term(lambda event: word if (value := named.get(event)) is None else value, "any")

    def value_for(self, target: Term) -> Term:
        """A value to compare with `target`, or to give it. An unknown name gets the target's own hint."""
        match = self.scanner.peek(NAME)
        term = self._constant_of(target)
        if not term and self.scanner.take(_NULL):
            return constant(None)
        if (
            term
            or not match
            or self._is_known(match[0].lower(), anywhere=bool(target.undeclared or not target.declared))
            or self.scanner.text[match.end() :][:1] == ":"
        ):
            return term or self._arithmetic(0)
        names = [name for one in target.fields.values() for name in innermost(one).names.values()]
        hint = suggestion(match[0], names or self.vocabulary.names)
        if target.sort == "text":
            hint = f' Text goes in quotes: "{match[0]}".'
        self.unknown = match[0]
        raise self.scanner.error(f"there is no name {match[0]}.{hint}")

    def _is_known(self, name: str, *, anywhere: bool) -> bool:
        return (
            name in self.vocabulary.terms
            or name in operators.FUNCTIONS
            or name in _KEYWORDS
            or self.vocabulary.field(Path(name.split(".")), anywhere=anywhere and self.is_open) is not None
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
            sort = sorts.pop() if joins else "any" if symbol == "+" and not sorts else "number"
            left = self._apply(functions[symbol], sort, left, right, each=True)
        return left

    def _apply(self, function: Callable[..., Any], sort: Any, *operands: Term, each: bool = False) -> Term:
        if each and any(operand.spreads for operand in operands):
            self._count_operator()
            return Term(operators.calculate(operators.for_each(function), *operands), sort, spreads=True)
        term = Term(operators.calculate(function, *operands), sort)
        if all(operand.literal for operand in operands):
            if term.value is None:
                raise self.scanner.error("this can't be calculated", self.scanner.last_end - 1)
            if not (isinstance(term.value, int) and term.value.bit_length() > 512):
                return constant(term.value)
        self._count_operator()
        return term

    def _count_operator(self) -> None:
        self._operators += 1
        if self._operators > MAX_OPERATORS:
            raise self.scanner.error(f"it has more than {MAX_OPERATORS} operators")

    def _signed(self) -> Term:
        scanner = self.scanner
        scanner.enter()
        if sign := scanner.symbol("-", "+"):
            term = self._apply(
                operator.neg if sign == "-" else operator.pos, "number", self._signed(), each=True
            )
        else:
            term = self._primary()
            while scanner.last_end == scanner.position and term.sort != "test" and scanner.symbol("["):
                if bounds := scanner.take(_SLICE):
                    term = self._slice(term, bounds)
                    continue
                index = self._arithmetic(0)
                scanner.require("]")
                item = self._apply(operators.item, "number" if term.sort == "bytes" else "any", term, index)
                term = replace(item, declared=term.declared)
                if scanner.last_end == scanner.position and (keys := scanner.take(_KEYS)):
                    term = self._apply(partial(find_in, Path(keys[0][1:].split("."))), "any", term)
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
        if scanner.text.startswith("{", start):
            return constant(scan_plain(scanner))
        if (literal := scanner.literal()) is not None:
            return constant(literal)
        if not (name := (scanner.name() or "").lower()):
            raise scanner.expected("a name or a value")
        if name in operators.FUNCTIONS and scanner.symbol("("):
            (count, function), arguments = operators.FUNCTIONS[name], self._arguments(")")
            if len(arguments) != count:
                raise scanner.error(f"{name} takes {'one value' if count == 1 else 'two values'}", start)
            return self._apply(function, "number", *arguments, each=name != "len")
        if name in ("true", "false"):
            return constant(name == "true")
        if self.is_open and scanner.text.startswith("(", scanner.last_end):
            raise scanner.error(f"there is no function {name}.{suggestion(name, operators.FUNCTIONS)}", start)
        scanner.move_to(start)
        return self.name()

    def _arguments(self, closing: str) -> list[Term]:
        arguments: list[Term] = []
        while not self.scanner.symbol(closing):
            if arguments and not self.scanner.symbol(","):
                raise self.scanner.expected(f"a comma or {closing}")
            arguments.append(self._arithmetic(0))
        return arguments

    def name(self) -> Term:
        """One of the names that all events have, a protocol's, or else a field's."""
        scanner, vocabulary, start = self.scanner, self.vocabulary, self.scanner.position
        name = (scanner.name() or "").lower()
        term = vocabulary.terms.get(name)
        if term is None or (term.sort == "test" and scanner.text.startswith("[", scanner.last_end)):
            scanner.move_to(start)
            field = self.field()
            return self._or_delivery(field, name) if name in _DELIVERY and field.undeclared else field
        if name == "frame" and scanner.peek(_ON_BYTES):
            term = wireshark.FRAME_BYTES
        if term.instead and not (vocabulary.has_packets and scanner.what != "rule"):
            raise scanner.error(
                f"{name} is about a captured packet, and here there are only messages. Write {term.instead}",
                start,
            )
        if name in _USUAL_KEYS and vocabulary.may_be_undeclared:
            self.unchecked.append(Unchecked("event's own", name, lambda event: name in event.fields))
        self.names_controls |= name.startswith("websocket.")
        self.names_messages |= term.of_carrier or name.rpartition(".")[2] == "type"
        if (protocol := name.removesuffix(".type")) in vocabulary.protocols:
            self.named.append(frozenset([protocol]))
        return replace(term, name=name)

    def _or_delivery(self, field: Term, name: str) -> Term:
        """A record's `channel` and `reliable` are names too, wherever the message has no such key."""
        place = _DELIVERY.index(name)

        def get(event: Event) -> Any:
            return event.delivery[place] if (own := field.get(event)) is None else own

        if field.path is None or len(field.path) > 1:
            return field
        self.unchecked[-1] = self.unchecked[-1]._replace(occurs=lambda event: get(event) is not None)
        return replace(field, get=get)

    def field(self, *, whole: bool = False) -> Term:
        """A path. Unless it must be `whole`, an index into declared text or bytes is left unread."""
        scanner, start = self.scanner, self.scanner.position
        path, end = _scan_path(scanner)
        is_carriers = len(path) > 1 and str(path[0]).lower() in self.vocabulary.carriers
        is_open = self.is_open and not (is_carriers or wireshark.is_reserved(str(path)))
        term = self.vocabulary.field(path, anywhere=is_open)
        if not (term or whole) and isinstance(path[-1], int):
            path, end = Path(path[:-1]), scanner.text.rindex("[", start, end)
            term = self.vocabulary.field(path)
        typed = scanner.text[start:end]
        is_type = self.vocabulary.may_be_declared and self.vocabulary.protocols_with(typed)
        if not term or not term.places or (is_type and not term.declared):
            raise self._no_field(path, typed, whole=whole)
        scanner.move_to(end)
        is_inside = any(
            is_free_form(one.field) and one.path[-1] != one.field.name for one in term.declared.values()
        )
        if term.undeclared or is_inside:
            self.unchecked.append(
                Unchecked("field", typed, term.places, bool(term.declared) and not is_inside)
            )
        self.names_messages = True
        self.named.append(term.undeclared.union(message.declaration.protocol for message in term.declared))
        return replace(term, name=typed if term.undeclared else typed.lower())

    def _no_field(self, path: Path, typed: str, *, whole: bool) -> LanguageError:
        known = self.vocabulary.fields if whole else self.vocabulary.names
        noun = "field" if whole or self.scanner.what == "field" else "name"
        self.unknown, general = typed, str(path.general())
        hint = suggestion(general, known) or " `netcord protocols` lists the fields."
        if self.vocabulary.field(path.general()):
            hint = " Only a list has items."
        if self.vocabulary.protocols_with(typed.upper()):
            hint = f" For that message, write type == {typed.upper()}."
        if whole and typed.lower() in self.vocabulary.terms:
            hint = " Only a message's own fields can be used here."
        hint = wireshark.advice(typed.lower()) or hint
        return self.scanner.error(f"there is no {noun} {typed}.{hint}")


def _scan_path(scanner: Scanner) -> tuple[Path, int]:
    """Where no value can stand, as after `set`, a path may begin with a field's number."""
    text, start = scanner.text, scanner.position
    if number := scanner.peek(_NUMBERED_PATH):
        rest = Path.scan(f"_{text[number.end() :]}", 0)
        assert rest
        return Path((number[0], *rest[0][1:])), number.end() + rest[1] - 1
    if (scanned := Path.scan(text, start)) is None:
        raise scanner.expected("a field's name")
    return scanned


def _null_test(places: Callable[[Event], Found], *, negated: bool) -> Getter:
    def test(event: Event) -> bool:
        found = places(event)
        return bool(found) and any(value is None for _, value in found) != negated

    return test


def _items(term: Term) -> Term:
    """A declared list as its items, which are what a comparison looks at."""
    return replace(term, sort=sort_of(map(innermost, term.fields.values()))) if term.sort == "list" else term


def _truth(term: Term) -> Callable[[Event], bool]:
    get = term.get
    if term.sort == "test":
        return get
    if term.undeclared and (places := term.places):
        return lambda event: bool(places(event))
    if term.name and not term.several:
        return lambda event: get(event) is not None
    return lambda event: bool(get(event))
