"""The message language: `BALL_UPDATE x=512 y=256 vx=5 vy=-3`, written and read."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from analyzer.languages.json_form import from_plain, plain
from analyzer.languages.pasted.own_output import TIMELINE_START, is_record
from analyzer.languages.quoting import quoted
from analyzer.languages.scanner import LanguageError, Scanner
from dissectors.toolkit import EncodeError, Field, Float, Group, List, Message, NetcordError, Protocol, Text
from dissectors.toolkit.errors import suggestion

_TYPE = re.compile(r"\??([^\W\d]\w*)")
_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*=(?!=)")
_BARE_TEXT = re.compile(r"[^\s\"'“‘#,\]}]+")
_DATA = re.compile(r"(?:data|ping|pong) [\d,]+ bytes?:")
_BYTES_START = re.compile(r"""hex:|base64:|\w*['"\\(]|(?:[0-9a-f]{2})+\b|[\w ]+\[\d*\] *=""", re.IGNORECASE)
_OPENING = re.compile(r"[\[{]")
_UNDERNEATH = re.compile(r"(?:(?:[✗!·↳] |\d+  )[^\n]*(?:\n {8,}[^\s\d][^\n]*)*\s*)+")
"""What the timeline prints under a message: findings, the proxy's actions, `-V` and `-x`."""
_CONSTANTS = {"true": True, "false": False, "null": None}


def format_value(value: Any, field: Field[Any] | None = None, *, short: bool = False) -> str:
    """`short` rounds floats, to save room."""
    if type(value) is int:
        return field.names.get(value) or str(value) if field else str(value)
    if isinstance(value, str):
        return quoted(value)
    if isinstance(value, float):
        if short and abs(value) < 1000:
            return repr(float(f"{value:.4g}"))
        return repr(field.shortest(value) if isinstance(field, Float) else value)
    if isinstance(value, bytes):
        return f"hex:{value.hex()}"
    if isinstance(value, list):
        item = field.item if isinstance(field, List) else None
        return f"[{', '.join(format_value(one, item, short=short) for one in value)}]"
    if isinstance(value, dict):
        members = {member.name: member for member in field.members} if isinstance(field, Group) else {}
        return f"{{{' '.join(format_fields(value, members, short=short))}}}"
    return (
        "null" if value is None else quoted(str(value)) if value not in (True, False) else str(value).lower()
    )


def format_fields(
    values: Mapping[str, Any], fields: Mapping[str, Field[Any]], *, short: bool = False
) -> list[str]:
    words = []
    for name, value in values.items():
        field = fields.get(name)
        if field and not field.names and type(value) is int:
            words.append(f"{name}={value}")
        else:
            label = name if field or name.isidentifier() else quoted(name)
            words.append(f"{label}={format_value(value, field, short=short)}")
    return words


def format_message(message: Message, *, short: bool = False) -> str:
    return " ".join([message.type, *format_fields(message.fields, message.declaration.visible, short=short)])


class Draft(NamedTuple):
    """A message as it was typed, which can be built in any dialect."""

    message_class: type[Message]
    values: dict[str, Any]
    recorded: Message | None = None
    """From a record's bytes, which may have bits that no field shows."""

    def build(self, dialect: str | None = None) -> Message:
        if self.recorded is not None and dialect in (None, self.recorded.codec.dialect.name):
            return self.recorded
        return self.message_class.build(self.values, dialect)


def parse_message(text: str, protocol: Protocol, dialect: str | None = None) -> Message:
    """Build a message, in the forced dialect if there is one, else in `dialect`, else in the first."""
    scanner = Scanner(text, "message")
    draft = scan_message(scanner, protocol)
    if not scanner.finished:
        raise scanner.expected("NAME=VALUE (text with spaces needs quotes)")
    return draft.build(protocol.fixed_dialect.name if protocol.fixed_dialect else dialect)


def peek_type(scanner: Scanner) -> str | None:
    """The type of the message that stands next, in upper case."""
    start = scanner.last_end
    try:
        if record := _scan_record(scanner):
            return str(record.get("type")).upper() if record["kind"] == "message" else None
        scanner.take(TIMELINE_START)
        match = scanner.peek(_TYPE)
        return match[1].upper() if match and not scanner.peek(_DATA) else None
    finally:
        scanner.move_to(start)


def looks_like_message(scanner: Scanner) -> bool:
    """Whether text that reads neither as bytes nor as a message was meant as a message."""
    return peek_type(scanner) is not None and not scanner.peek(_BYTES_START)


def _scan_record(scanner: Scanner) -> dict[str, Any] | None:
    start = scanner.last_end
    with contextlib.suppress(LanguageError):
        if scanner.peek(_OPENING) and is_record(record := scanner.json()):
            return dict(record)
    scanner.move_to(start)
    return None


def _from_record(record: dict[str, Any], protocol: Protocol) -> Draft:
    """Where the fields were changed and `raw` was not, the fields count."""
    if record["kind"] != "message" or not isinstance(fields := record.get("fields"), dict):
        raise NetcordError("this record is not a message's")
    if record.get("protocol") not in (None, protocol.name):
        raise NetcordError(f"this record is of {record['protocol']}, not of {protocol.name}")
    message_class = protocol.message_class(str(record.get("type")))
    values = {
        name: from_plain(one, message_class.declaration.visible.get(name)) for name, one in fields.items()
    }
    try:
        message = message_class.codec_for(record.get("dialect")).reread(bytes.fromhex(record["raw"]))
    except (KeyError, TypeError, ValueError, EncodeError):
        return Draft(message_class, values)
    if message.fields.keys() != values.keys():
        return Draft(message_class, values)
    if changed := {name: values[name] for name, old in message.fields.items() if plain(old) != fields[name]}:
        message = message.replace(**changed)
    return Draft(message_class, message.fields, message)


def scan_message(scanner: Scanner, protocol: Protocol) -> Draft:
    """The text form, perhaps within a line of the timeline, or a JSON record."""
    start = scanner.position
    if record := _scan_record(scanner):
        try:
            draft = _from_record(record, protocol)
            draft.build()
        except NetcordError as error:
            raise scanner.error(str(error), start) from None
        return draft
    scanner.take(TIMELINE_START)
    start = scanner.position
    if not (match := scanner.take(_TYPE)):
        raise scanner.expected(f"a message type, such as {protocol.messages[0].type}")
    try:
        message_class = protocol.message_class(match[1])
    except NetcordError as error:
        raise scanner.error(str(error), start) from None
    draft = Draft(message_class, _scan_fields(scanner, message_class.type, message_class.declaration.visible))
    try:
        draft.build()
    except EncodeError as error:
        raise scanner.error(str(error), scanner.last_end) from None
    if "\n" in scanner.text[scanner.last_end : scanner.position]:
        scanner.take(_UNDERNEATH)
    return draft


def _scan_fields(scanner: Scanner, owner: str, fields: Mapping[str, Field[Any]]) -> dict[str, Any]:
    by_lower_name = {name.lower(): field for name, field in fields.items()}
    values: dict[str, Any] = {}
    while match := scanner.take(_ASSIGNMENT):
        if (field := by_lower_name.get(match[1].lower())) is None:
            raise scanner.error(
                f"{owner} has no field {match[1]}.{suggestion(match[1], fields)}", match.start()
            )
        if field.name in values:
            raise scanner.error(f"{field.name} is given twice", match.start())
        start = scanner.position
        values[field.name] = value = _scan_value(scanner, field)
        try:
            if value is not None:
                field.coerce(value)
        except EncodeError as error:
            raise scanner.error(str(error), start) from None
        scanner.symbol(",")
    return values


def _scan_free_form(scanner: Scanner, field: Field[Any]) -> list[Any] | dict[str, Any]:
    """A list or a group in a field that takes anything."""
    scanner.enter()
    is_list = scanner.symbol("[", "{") == "["
    entries = []
    while not scanner.symbol("]" if is_list else "}"):
        key = "" if is_list else scanner.name() or scanner.string()
        if key is None:
            raise scanner.expected("NAME=VALUE or }")
        if not is_list:
            scanner.require("=")
        entries.append((key, _scan_value(scanner, field)))
        scanner.symbol(",")
    scanner.depth -= 1
    return [value for _, value in entries] if is_list else dict(entries)


def _scan_value(scanner: Scanner, field: Field[Any]) -> Any:
    if isinstance(field, List) and scanner.symbol("["):
        items = []
        while not scanner.symbol("]"):
            items.append(_scan_value(scanner, field.item))
            scanner.symbol(",")
        return items
    if isinstance(field, Group) and scanner.symbol("{"):
        values = _scan_fields(scanner, field.name, {one.name: one for one in field.members if one.visible})
        scanner.require("}")
        return values
    if field.kind == "group" and not isinstance(field, Group) and scanner.peek(_OPENING):
        return _scan_free_form(scanner, field)
    if isinstance(field, Text) and not scanner.peek(_ASSIGNMENT) and (word := scanner.take(_BARE_TEXT)):
        # A shell eats quotes, so one word of text may go without.
        return word[0]
    if sign := scanner.symbol("-", "+"):
        if (number := scanner.number()) is None:
            raise scanner.expected("a number")
        return -number if sign == "-" else number
    if (literal := scanner.literal()) is not None:
        return literal
    if scanner.peek(_ASSIGNMENT) or not (name := scanner.name()):
        raise scanner.expected(f"a value for {field.name} ({field.describe()})")
    return name if name.lower() in field.names.values() else _CONSTANTS.get(name.lower(), name)
