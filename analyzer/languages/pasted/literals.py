"""Bytes as source code and debuggers write them: Python's reprs, and C's strings and arrays."""

from __future__ import annotations

import re

from analyzer.languages.pasted.digits import PastedWrite, read_digits, refusal
from analyzer.languages.pasted.follow import SENDERS

STRING = re.compile(
    r"""(?P<prefix>(?<!\w)(?:[bB][rR]?|[rR][bB]))?(?P<quoted>"(?:[^"\\\n]|\\.)*+"|'(?:[^'\\\n]|\\.)*+')""",
    re.DOTALL,
)
_COMMENT = re.compile(rf"{STRING.pattern}|(?P<comment>/\*.*?(?:\*/|\Z)|(?://|#)[^\n]*)", re.DOTALL)
_BEFORE_STRING = re.compile(r"(?:[\w\s*\[\]&:.<>]+=)?\s*(?:[\w.\[\]]*\(|\[)?\s*")
_BETWEEN_STRINGS = re.compile(r"[\s\\+,;)\]]*")
_ESCAPE = re.compile(r"\\(?:x([0-9a-fA-F]{2})|([0-3][0-7]{2}|[0-7]{1,2})|(.))|[^\x00-\x7f]", re.DOTALL)
_ESCAPED = dict(zip("abfnrtv\\'\"?\n", [*"\a\b\f\n\r\t\v\\'\"?", ""], strict=True))
_HEX_TEXT = re.compile(r"(?:[0-9a-fA-F]{2})+")
_CHARACTER = r"'(?:[^'\\]|\\[^']*|\\')'"
_BRACKETS = re.compile(rf"[{{\[](?P<items>(?:{_CHARACTER}|[^{{}}\[\]])*+)[}}\]](?=[\s)]*(?:;|\Z))")
_ITEM = re.compile(rf"(?:\(\w+\)\s*)?({_CHARACTER}|[^\s,]+)")
_NUMBER = re.compile(
    r"(-?(?:0x[0-9a-f]{1,2}|0b[01]{1,8}|[1-9]\d{0,2}|0)|0[0-7])(?:_?[ui]8|u)?", re.IGNORECASE
)
_AFTER_ARRAYS = re.compile(r"[\s);]*(?:[\w ]+_len = \d+;\s*)?")
_NODE_BUFFER = re.compile(r"\s*<Buffer ([^>]*)>\s*")


def _without_comments(text: str) -> str:
    """Comments become spaces, so that positions stay as they were."""
    return _COMMENT.sub(lambda match: " " * len(match[0]) if match["comment"] else match[0], text)


def read_strings(text: str) -> list[PastedWrite] | None:
    """One string, or several that follow each other."""
    code = _without_comments(text)
    strings = list(STRING.finditer(code))
    if not strings or not _BEFORE_STRING.fullmatch(before := code[: strings[0].start()]):
        return None
    ends = [*(string.start() for string in strings[1:]), len(code)]
    if not all(
        _BETWEEN_STRINGS.fullmatch(code, one.end(), end) for one, end in zip(strings, ends, strict=True)
    ):
        return None
    body = "".join(string["quoted"][1:-1] for string in strings)
    if "hex(" in before.lower():
        return [PastedWrite(read_digits(body))]
    if not strings[0]["prefix"] and "\\" not in body:
        return None
    if _HEX_TEXT.fullmatch(body):
        raise refusal(
            f"this could be hex from hexlify, or text. Write hex:{body[:32]} for the one, "
            f"or hex:{body[:32].encode().hex()} for the other",
            text,
            strings[0].start(),
        )
    return [PastedWrite(b"".join(_unescaped(string, text) for string in strings))]


def _unescaped(string: re.Match[str], text: str) -> bytes:
    def character(escape: re.Match[str]) -> str:
        if escape[1] or escape[2]:
            return chr(int(escape[1], 16) if escape[1] else int(escape[2], 8))
        if escape[3] not in _ESCAPED:
            position = string.start("quoted") + 1 + escape.start()
            raise refusal(f"{escape[0]!a} stands for no one byte; write it like \\xe9", text, position)
        return _ESCAPED[escape[3]]

    body = string["quoted"][1:-1]
    if "r" in (string["prefix"] or "").lower():
        return body.encode(errors="replace")
    return _ESCAPE.sub(character, body).encode("latin-1")


def read_arrays(text: str) -> list[PastedWrite] | None:
    """Arrays in C and its relatives, or a list as Python and JavaScript print it."""
    if buffer := _NODE_BUFFER.fullmatch(text):
        return [PastedWrite(read_digits(text[: buffer.end(1)], buffer.start(1)))]
    code = _without_comments(text)
    writes, position = [], 0
    for array in _BRACKETS.finditer(code):
        before, position = code[position : array.start()], array.end()
        is_code = bool(re.search(r"[g-wyz=]", before, re.IGNORECASE))
        if (before.strip("; \n(") and not is_code) or not (is_code or _is_decimal(array, text)):
            return None
        peer = re.search(r"\bpeer([01])_\d+\[", before)
        items = _ITEM.finditer(code, *array.span("items"))
        writes.append(
            PastedWrite(bytes(_byte(item, text) for item in items), SENDERS[peer[1]] if peer else "")
        )
    if writes and _AFTER_ARRAYS.fullmatch(code, position):
        return writes
    # Comments aside, this may be the inside of an array.
    return [PastedWrite(read_digits(code))] if code != text and "0x" in code else None


def _is_decimal(array: re.Match[str], text: str) -> bool:
    """Whether a list with no code around it has decimal numbers, and not hex without its 0x."""
    bare = [item for item in _ITEM.findall(array["items"]) if not item.lower().startswith("0x")]
    if not bare or not all(_NUMBER.fullmatch(item) or item[0] == "'" for item in bare):
        return False
    if any(len(item) != 2 or item[0] == "-" for item in bare):
        return True
    if any(item[0] == "0" for item in bare):
        return False
    raise refusal(
        "these numbers could be decimal or hex. Write bytes([...]) for decimal, or hex: first for hex",
        text,
        array.start(),
    )


def _byte(item: re.Match[str], text: str) -> int:
    if (string := STRING.match(item.string, item.start(1))) and len(data := _unescaped(string, text)) == 1:
        return data[0]
    if number := _NUMBER.fullmatch(item[1]):
        value = int(number[1]) if number[1].isdigit() else int(number[1], 0)
        if -128 <= value < 256:
            return value % 256
    raise refusal(f"{item[1][:20]!a} is not one byte", text, item.start(1))
