"""Writing a draft as Python.

Text from the wire reaches the file only through `literal`, as an escaped string, or through `identifier`.
"""

from __future__ import annotations

import keyword
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from analyzer.learn.parts import Call, Class, DraftField, DraftProtocol, Name

WIDTH = 88
"""What formatters assume. Longer lines end in a comma, so that a wider setting leaves them alone too."""
_RESERVED = frozenset(["l", "members", "declaration", "codec_class", "line_syntax", "wire_keys", "mro"])
_API = re.compile(
    "AnyValue|Bool|Bytes|Checksum|Compression|Float|Framing|Group|Int|Length|List|MapOf|Message|NamedMessage"
    "|OneOf|Protocol|Schema|Tag|Text|TextMessage|UInt|VarUInt|Word"
)


def literal(value: Any) -> str:
    if isinstance(value, Name):
        return value
    if isinstance(value, Call):
        return f"{value.function}({', '.join(_items(value))})"
    if isinstance(value, str):
        return '"' + "".join(map(_escaped, value)) + '"'
    if isinstance(value, bytes):
        is_text = len(value) <= 2 or all(32 <= byte < 127 or byte == 10 for byte in value)
        return 'b"' + "".join(_escaped(chr(byte)) if is_text else f"\\x{byte:02x}" for byte in value) + '"'
    if isinstance(value, list | tuple | dict):
        opening, closing = _brackets(value)
        return opening + ", ".join(_items(value)) + "," * (opening == "(" and len(value) == 1) + closing
    return repr(value)


def _escaped(letter: str) -> str:
    # In a comment, a second `#` could begin an instruction to a linter.
    if letter in '#"':
        return f"\\x{ord(letter):02x}"
    return letter.encode("unicode_escape").decode() if letter != "\x7f" else "\\x7f"


def _brackets(value: Any) -> tuple[str, str]:
    if isinstance(value, Call):
        return f"{value.function}(", ")"
    return ("{", "}") if isinstance(value, dict) else ("[", "]") if isinstance(value, list) else ("(", ")")


def _entries(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, Call):
        return [*(("", one) for one in value.arguments), *((f"{k}=", v) for k, v in value.options.items())]
    if isinstance(value, dict):
        return [(f"{literal(key)}: ", one) for key, one in value.items()]
    return [("", one) for one in value]


def _items(value: Any) -> Iterator[str]:
    return (head + (hex(one) if head == "flag=" else literal(one)) for head, one in _entries(value))


def _wrapped(indent: str, head: str, value: Any, tail: str = "") -> Iterator[str]:
    line = f"{indent}{head}{hex(value) if head == 'flag=' else literal(value)}{tail}"
    if len(line) <= WIDTH or not isinstance(value, Call | list | tuple | dict):
        yield line
        return
    opening, closing = _brackets(value)
    yield f"{indent}{head}{opening}"
    for inner_head, inner in _entries(value):
        yield from _wrapped(indent + "    ", inner_head, inner, ",")
    yield f"{indent}{closing}{tail}"


def identifier(text: str, taken: set[str], fallback: str = "field") -> str:
    """A name for a field, as near to the text as Python allows. It is added to `taken`."""
    name = re.sub(r"[^A-Za-z0-9_]+", "_", text[:40]).strip("_")
    name = name[:1].lower() + name[1:] if name[:1].isalpha() else f"{fallback}_{name}".rstrip("_")
    return _unique(name + "_" * (keyword.iskeyword(name) or name in _RESERVED), taken, "_")


def class_name(text: str, taken: set[str], fallback: str = "Type") -> str:
    words = re.findall(r"[A-Za-z0-9]+", text[:40])
    name = "".join(word.title() if word.isupper() else word[0].upper() + word[1:] for word in words)
    if not name[:1].isalpha() or len(name) < 2 or keyword.iskeyword(name) or _API.fullmatch(name):
        name = fallback + name
    return _unique(name, taken, "")


def _unique(stem: str, taken: set[str], joint: str) -> str:
    name, number = stem, 1
    # Types are told apart in upper case.
    while name.lower() in taken:
        name = f"{stem}{joint}{(number := number + 1)}"
    taken.add(name.lower())
    return name


def write_source(draft: DraftProtocol, name: str, about: str) -> str:
    taken = {one.name.lower() for one in draft.classes}
    classes: list[Class] = []
    header: dict[str, list[DraftField]] = {}
    for one in draft.classes:
        _name_parts(one.parts, header.get(one.base, ()))
        header[one.name] = one.parts
        classes += [*_groups(one.name, one.parts, taken), one]
    listed = [Name(one.name) for one in classes if one.is_message]
    settings = {"name": name, **draft.settings, "messages": listed}
    protocol = [f"class {class_name(name, taken, 'Game')}({draft.base}):"]
    for key, value in settings.items():
        # Linters object to a class's list or dict that isn't marked as the class's.
        head = f"{key}: ClassVar = " if isinstance(value, dict) else f"{key} = "
        protocol += _wrapped("    ", head, tuple(value) if isinstance(value, list) else value)
    body = "\n\n\n".join("\n".join(lines) for lines in (*map(_class_lines, classes), protocol))
    calls = [*(part.call for one in classes for part in one.parts), *settings.values()]
    used = sorted(filter(_API.fullmatch, {draft.base, *(one.base for one in classes), *_functions(calls)}))
    imports = f"from netcord import {', '.join(used)}"
    if len(imports) > WIDTH:
        imports = "\n".join(["from netcord import (", *(f"    {one}," for one in used), ")"])
    if any(isinstance(value, dict) for value in settings.values()):
        imports = f"from typing import ClassVar\n\n{imports}"
    doc = "\n\n".join(textwrap.fill(paragraph, WIDTH - 3) for paragraph in about.split("\n\n"))
    return f'"""{doc}\n"""\n\n{imports}\n\n\n{body}\n'


def _functions(values: Iterable[Any]) -> Iterator[str]:
    for value in values:
        if isinstance(value, Call):
            yield value.function
        if isinstance(value, Call | list):
            yield from _functions(inner for _, inner in _entries(value))


def _name_parts(parts: Sequence[DraftField], inherited: Sequence[DraftField]) -> None:
    taken = {part.name for part in inherited if part.stem not in ("kind", "bits")}
    numbers: Counter[str] = Counter()
    for part in (part for part in parts if not part.name):
        name = part.stem
        while name in taken or (name == part.stem and not part.exact):
            numbers[part.stem] += 1
            name = f"{part.stem}_{numbers[part.stem] + part.exact}"
        part.name = name
        taken.add(name)
    for index, part in enumerate(parts):
        if part.counter:
            counter = next(one for one in reversed(parts[:index]) if one.stem == part.counter.stem)
            part.call.options["count" if part.members else "length"] = counter.name


def _groups(owner: str, parts: Sequence[DraftField], taken: set[str]) -> Iterator[Class]:
    """Give each list its item, which is a group if it has several fields."""
    for part in parts:
        if part.members:
            _name_parts(part.members, ())
            name = _unique(f"{owner}Item", taken, "")
            yield from _groups(name, part.members, taken)
            if len(part.members) == 1:
                part.call.arguments = (part.members[0].call,)
            else:
                part.call.arguments = (Call(name),)
                yield Class(name, "Group", part.members)


def _class_lines(one: Class) -> list[str]:
    lines = list(_wrapped("", "class ", Call(one.name, Name(one.base), **one.options), ":"))
    if one.doc:
        lines += [f'    """{one.doc}"""', *[""] * bool(one.parts)]
    for part in one.parts:
        code, comment = list(_wrapped("    ", f"{part.name} = ", part.call)), _comment(part)
        if comment and len(code) == 1 and len(code[0]) + len(comment) + 4 <= WIDTH:
            lines.append(f"{code[0]}  # {comment}")
        else:
            lines += [f"    # {comment}"[:WIDTH].rstrip()] * bool(comment) + code
    return lines


def _comment(part: DraftField) -> str:
    seen = observed(part) if part.call.function != "Tag" else ""
    return "; ".join(
        filter(None, ["not understood" * (part.stem == "unknown" and not part.note), part.note, seen])
    )


def observed(part: DraftField) -> str:
    """The values that were seen, in a few words."""
    values = list(dict.fromkeys(part.values))
    if not values:
        return ""
    if part.stem == "items":
        return f"{_span(values)} item{'s' * (max(values) != 1)}"
    if isinstance(values[0], bytes):
        if len(values) == 1 and 0 < len(values[0]) <= 8:
            return f"always {values[0].hex(' ')}"
        return "" if part.size else f"{_span([len(value) for value in values])} bytes"
    if isinstance(values[0], str):
        shown = [literal(value[:18]) + "..." * (len(value) > 18) for value in values[:3]]
        shown = [text for text in shown if len(text) < 48] or ["text"]
        kept = [text for count, text in enumerate(shown, 1) if count == 1 or len("".join(shown[:count])) < 30]
        return ", ".join(kept) + ", ..." * (len(values) > len(kept))
    if len(values) == 1:
        return f"{'always ' * (len(part.values) > 1)}{_number(values[0])}"
    return ", ".join(map(_number, sorted(values))) if len(values) <= 3 else _span(values)


def _span(values: Sequence[float]) -> str:
    low, high = _number(min(values)), _number(max(values))
    return low if low == high else f"{low} to {high}"


def _number(value: float) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
