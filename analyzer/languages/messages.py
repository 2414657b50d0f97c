"""Reading the message language: `BALL_UPDATE x=512 y=256 vx=5 vy=-3`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from analyzer.languages.field_names import is_free_form
from analyzer.languages.formatting import BARE_TYPE
from analyzer.languages.json_form import from_plain, patched
from analyzer.languages.pasted import PastedWrite, parse_writes
from analyzer.languages.pasted.own_output import TIMELINE_START, is_record, records_in, sender_of
from analyzer.languages.scanner import LanguageError, Scanner
from dissectors.toolkit import (
    EncodeError,
    Field,
    Group,
    List,
    Message,
    NetcordError,
    Peer,
    Protocol,
    Text,
)
from dissectors.toolkit.errors import suggestion
from dissectors.toolkit.undeclared import UndeclaredProtocol

_TYPE = re.compile(r"\??([^\W\d]\w*)")
_WORD = re.compile(r"\w+")
_KEY = re.compile(r"""(?:(\w+)|"(?:[^"\\]|\\.)*+")\s*=(?!=)""")
_TYPE_AND_KEY = re.compile(rf"""(?:{BARE_TYPE.pattern}|"[^"]*")\s+{_KEY.pattern}""")
_VARIABLE = re.compile(r"(?:const|let|var|val|auto|local|final)\s")
_QUOTED_TYPE = re.compile(r'"[^"\\]*[g-z][^"\\]*"', re.IGNORECASE)
_JSON_START = re.compile(r"""\{\s*["}]|\[\s*["{\[]""")
_ASSIGNMENT = re.compile(r"([^\W\d]\w*)\s*=(?!=)")
_BARE_TEXT = re.compile(r"[^\s\"'“‘#,\]}]+")
_DATA = re.compile(r"(?:data|ping|pong) [\d,]+ bytes?:")
_BYTES_START = re.compile(r"""hex:|base64:|\w*['"\\(]|(?:[0-9a-f]{2})+\b|[\w ]+\[\d*\] *=""", re.IGNORECASE)
_OPENING = re.compile(r"[\[{]")
_UNDERNEATH = re.compile(r"(?:(?:[✗!·↳] |\d+  )[^\n]*(?:\n {8,}[^\s\d][^\n]*)*\s*)+")
"""What the timeline prints under a message: findings, the proxy's actions, `-V` and `-x`."""
_CONSTANTS = {"true": True, "false": False, "null": None}


class Draft(NamedTuple):
    """A message as it was typed, which can be built in the way that any sender writes."""

    protocol: Protocol
    type: str | None
    """It is None where `values` is the plain JSON of the whole message."""
    values: Any
    recorded: Message | None = None
    """A record's own message, whose bytes may have bits that no field shows."""

    def build(self, sender: Peer | None = None) -> Message:
        if self.recorded is not None:
            return self.recorded
        if self.type is None:
            return self.protocol.from_json(self.values, sender)
        return self.protocol.build(self.type, self.values, sender)


def parse_draft(text: str, protocol: Protocol) -> Draft:
    scanner = Scanner(text, "message")
    draft = scan_message(scanner, protocol)
    if not scanner.finished:
        raise scanner.expected("NAME=VALUE (text with spaces needs quotes)")
    return draft


def parse_message(text: str, protocol: Protocol, sender: Peer | None = None) -> Message:
    """Build a message, in the forced dialect if there is one, and else as `sender` writes."""
    message = parse_draft(text, protocol).build(sender)
    forced = protocol.fixed_dialect
    if protocol.declared and forced and message.codec.dialect is not forced:
        return message.build(message.fields, forced)
    return message


def parse_traffic(text: str, protocol: Protocol) -> list[PastedWrite]:
    """What `decode` takes: bytes in any pasted form, or else lines of the timeline, or JSON."""
    if isinstance(protocol, UndeclaredProtocol) and (payload := protocol.from_pasted(text)):
        return [PastedWrite(payload)]
    scanner = Scanner(text, "message")
    as_json = is_json(scanner) and not records_in(text)
    if as_json and isinstance(protocol, UndeclaredProtocol) and protocol.textual:
        return [PastedWrite(text.strip().encode(errors="replace"))]
    try:
        return parse_writes(text)
    except LanguageError:
        if not (as_json or scanner.peek(TIMELINE_START)) or not looks_like_message(scanner):
            raise
    writes = []
    while not scanner.finished:
        line = scanner.peek(TIMELINE_START)
        writes.append(
            PastedWrite(scan_message(scanner, protocol).build().raw, sender_of(line) if line else "")
        )
    return writes


def is_json(scanner: Scanner) -> bool:
    """Whether a JSON map or list stands next, other than the record of bytes that are no message."""
    start = scanner.last_end
    try:
        if record := _scan_record(scanner):
            return bool(record["kind"] == "message")
        return bool(scanner.peek(_JSON_START) or (scanner.peek(_OPENING) and scanner.json()))
    except LanguageError:
        return False
    finally:
        scanner.move_to(start)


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


def begins_as_message(scanner: Scanner) -> bool:
    """Whether `TYPE name=` stands next. Otherwise `move args=[1, 2]` would pass for an array of bytes."""
    start = scanner.peek(_TYPE_AND_KEY)
    return bool(start and not start[0][-2].isspace() and not scanner.peek(_VARIABLE))


def looks_like_message(scanner: Scanner) -> bool:
    """Whether text that reads neither as bytes nor as a message was meant as a message."""
    if scanner.peek(_JSON_START) or scanner.peek(_TYPE_AND_KEY):
        return True
    if scanner.peek(TIMELINE_START):
        return not _is_data_line(scanner)
    is_quoted_type = scanner.peek(_QUOTED_TYPE)
    return bool(is_quoted_type) or (peek_type(scanner) is not None and not scanner.peek(_BYTES_START))


def _is_data_line(scanner: Scanner) -> bool:
    start = scanner.last_end
    scanner.take(TIMELINE_START)
    is_data = bool(scanner.peek(_DATA))
    scanner.move_to(start)
    return is_data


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
    type = str(record.get("type"))
    if isinstance(protocol, UndeclaredProtocol):
        codec, values = protocol.default_codec, fields
    else:
        message_class = protocol.message_class(type)
        declared = message_class.declaration.visible
        codec = message_class.codec_for(record.get("dialect"))  # type: ignore[assignment]
        values = {name: from_plain(one, declared.get(name)) for name, one in fields.items()}
    try:
        message = codec.reread(bytes.fromhex(record["raw"]))
    except (KeyError, TypeError, ValueError, EncodeError):
        return Draft(protocol, type, values)
    if message.fields.keys() != values.keys() or message.type.upper() != type.upper():
        return Draft(protocol, type, values)
    return Draft(protocol, type, values, patched(message, values))


def scan_message(scanner: Scanner, protocol: Protocol) -> Draft:
    """The text form, perhaps within a line of the timeline, or plain JSON, or a JSON record."""
    start = scanner.position
    if scanner.peek(_OPENING):
        value = scanner.json()
        try:
            draft = _from_record(value, protocol) if is_record(value) else Draft(protocol, None, value)
            if protocol.declared:
                draft.build()
        except NetcordError as error:
            raise scanner.error(str(error), start) from None
        return draft
    scanner.take(TIMELINE_START)
    draft = _scan_declared(scanner, protocol) if protocol.declared else _scan_undeclared(scanner, protocol)
    if "\n" in scanner.text[scanner.last_end : scanner.position]:
        scanner.take(_UNDERNEATH)
    return draft


def _scan_declared(scanner: Scanner, protocol: Protocol) -> Draft:
    start = scanner.position
    if not (match := scanner.take(_TYPE)):
        error = scanner.expected(f"a message type, such as {protocol.messages[0].type}")
        is_hex = scanner.peek(_BYTES_START)
        raise scanner.error(f"{error.reason}. `netcord decode` reads hex") if is_hex else error
    try:
        message = protocol.message_class(match[1])
    except NetcordError as error:
        raise scanner.error(str(error), start) from None
    draft = Draft(protocol, message.type, _scan_fields(scanner, message.type, message.declaration.visible))
    try:
        draft.build()
    except EncodeError as error:
        raise scanner.error(str(error), scanner.last_end) from None
    return draft


def _scan_undeclared(scanner: Scanner, protocol: Protocol) -> Draft:
    """Only the connection's own style of writing can say whether the values fit, so they aren't tried."""
    type = match[0] if (match := scanner.take(BARE_TYPE)) else scanner.string()
    if type is None:
        raise scanner.expected("a message's type and fields, or JSON")
    values: dict[str, Any] = {}
    while scanner.peek(_KEY):
        start, key = scanner.position, _scan_key(scanner)
        if key in values:
            raise scanner.error(f"{key} is given twice", start)
        values[key] = scan_plain(scanner)
        scanner.symbol(",")
    return Draft(protocol, type, values)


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


def _scan_key(scanner: Scanner) -> str:
    key = match[0] if (match := scanner.take(_WORD)) else scanner.string()
    if key is None:
        raise scanner.expected("NAME=VALUE or }")
    if not scanner.symbol(":"):
        scanner.require("=")
    return key


def scan_plain(scanner: Scanner) -> Any:
    """A value that no field declares, in the text form or in JSON."""
    if not (opening := scanner.symbol("[", "{")):
        return _scan_scalar(scanner, "a value")
    scanner.enter()
    entries = []
    while not scanner.symbol("]" if opening == "[" else "}"):
        entries.append(("" if opening == "[" else _scan_key(scanner), scan_plain(scanner)))
        scanner.symbol(",")
    scanner.depth -= 1
    return [value for _, value in entries] if opening == "[" else dict(entries)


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
    if is_free_form(field):
        return scan_plain(scanner)
    if isinstance(field, Text) and not scanner.peek(_ASSIGNMENT) and (word := scanner.take(_BARE_TEXT)):
        # A shell eats quotes, so one word of text may go without.
        return word[0]
    return _scan_scalar(scanner, f"a value for {field.name} ({field.describe()})", field.names.values())


def _scan_scalar(scanner: Scanner, wanted: str, names: Collection[str] = ()) -> Any:
    if sign := scanner.symbol("-", "+"):
        if (number := scanner.number()) is None:
            raise scanner.expected("a number")
        return -number if sign == "-" else number
    if (literal := scanner.literal()) is not None:
        return literal
    if scanner.peek(_ASSIGNMENT) or not (name := scanner.name()):
        raise scanner.expected(wanted)
    return name if name.lower() in names else _CONSTANTS.get(name.lower(), name)
