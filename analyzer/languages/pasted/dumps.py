"""Dumps whose rows begin with an offset: Wireshark, xxd, hexdump, od, tcpdump, gdb and netcord's `-x`.

A row is an offset, groups of digits and perhaps a text column, which may itself look like hex:

    0010  64 65 61 64                                      dead

The spacing says where the groups end, and the text column and the next row's offset check the reading.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from analyzer.languages.pasted.digits import PastedWrite, refusal
from analyzer.languages.pasted.follow import FOLLOW_HEADER
from analyzer.languages.pasted.own_output import TIMELINE_START, sender_of
from analyzer.languages.scanner import MAX_LENGTH, LanguageError

_LINE = re.compile(r"[^\n]+")
_OFFSET = re.compile(
    r"(?P<indent>[ \t]*)(?P<prefix>0x)?(?P<digits>[0-9a-f]{4,16})(?P<colon>(?: <[^>\n]*>)?:)?(?=\s|$)", re.I
)
_GROUP = re.compile(r"([ \t]+)(0x)?([0-9a-f]+)(?=\s|$)", re.IGNORECASE)
_BARE_HEX = re.compile(r"\s*(?:[0-9a-f]{2}\s*+)+", re.IGNORECASE)
_CELL = re.compile(r"   ([ -~])|  \\([0abfnrtv])| ([0-3][0-7]{2})")
_CELLS = re.compile(f"(?:{_CELL.pattern})+")
_ESCAPES = dict(zip("0abfnrtv", b"\0\a\b\f\n\r\t\v", strict=True))
_AS_TEXT = bytes(byte if 32 <= byte < 127 else ord(".") for byte in range(256))
_ROW_GROUPS = 256
_USE_BYTES = "Dump single bytes in hex instead, with xxd, hexdump -C or od -t x1"


class _Row(NamedTuple):
    offset: re.Match[str]
    data: bytes
    word: int = 1
    """The size of its words, if they are in the machine's order and the last may be padded.

    It is 0 for `od -c`, whose last spaces look like padding, so that only the next offset counts them.
    """
    repeats: bool = False
    """Whether a `*` follows it."""
    sender: str = ""


def read_dump(text: str) -> list[PastedWrite] | None:
    lines = [match.span() for match in _LINE.finditer(text) if not match[0].isspace()]
    offsets = [offset for line in lines if (offset := _OFFSET.match(text, *line))]
    if not offsets or not _is_dump(text, offsets):
        return None
    try:
        return _read_lines(text, lines)
    except LanguageError:
        if len(lines) > 1 or len(lines := _lost_lines(text, offsets[0])) == 1:
            raise
    return _read_lines(text, lines)


def text_columns(text: str) -> list[tuple[int, int]]:
    """Where the text columns lie that agree with their rows, whatever follows them."""
    spans = []
    for line in _LINE.finditer(text):
        if offset := _OFFSET.match(text, *line.span()):
            groups = _groups(offset)
            for count in range(len(groups), 0, -1):
                start, data = groups[count - 1].end(), _joined(groups[:count])
                shown = re.escape(data.translate(_AS_TEXT).decode().replace(" ", "\0"))
                pattern = re.sub(r"\\?.", lambda one: "[ .]?" if one[0] == "\0" else f" ?{one[0]}", shown)
                if column := re.compile(rf"\s\s+[|>]?{pattern}").match(text, start, line.end()):
                    spans.append(column.span())
                    break
    return spans


def _is_dump(text: str, offsets: list[re.Match[str]]) -> bool:
    """Plain hex may begin with a long group too, as `0000 0000 002a` does."""
    first = offsets[0]
    digits, groups = first["digits"], _groups(first)
    if first["colon"]:
        return bool(groups)
    if first["prefix"]:
        return False
    if len(digits) == 7 and digits[0] == "0":
        return bool(text[first.end() : first.endpos].strip())
    if not groups:
        return False
    gaps = [len(group[1].expandtabs()) for group in groups]
    is_round = digits[0] == "0" and (digits[-1] in "08" or digits.startswith("0000"))
    if len(groups[0][3]) == len(digits) and len(set(gaps)) == 1:
        return False
    if (is_round and gaps[0] > 1) or _shown_groups(first, groups):
        return True
    if len(offsets) > 1 and int(offsets[1]["digits"], 16) - int(digits, 16) == len(_joined(groups)):
        return True
    if is_round and not (len(digits) == 4 and len({len(group[3]) for group in groups}) > 1):
        if len(digits) == 6 and len(offsets) > 1:
            return True
        raise refusal(
            f"{digits} could be a dump's offset, or data. Leave it out, or write hex: first to keep it",
            text,
            first.start("digits"),
        )
    return False


def _lost_lines(text: str, first: re.Match[str]) -> list[tuple[int, int]]:
    """The rows of a dump whose line ends became spaces, as they do in a box for one line."""
    shape = f"{first['prefix'] or ''}0[0-9a-fA-F]{{{len(first['digits']) - 1}}}{':' * bool(first['colon'])}"
    following = rf"(?<=\s)(?:{shape}(?=\s+[0-9a-fA-F]{{2}}|\s*$)|\*(?=\s+{shape}))"
    starts = [match.start() for match in re.compile(following).finditer(text, first.end())]
    return list(pairwise([first.start(), *starts, len(text.rstrip())]))


def _read_lines(text: str, lines: list[tuple[int, int]]) -> list[PastedWrite]:
    rows: list[_Row] = []
    sender = ""
    for start, end in lines:
        line = text[start:end]
        if offset := _OFFSET.match(text, start, end):
            rows.append(_Row(offset, *_read_row(offset), sender=sender))
        elif line.strip() == "*" and rows:
            rows[-1] = rows[-1]._replace(repeats=True)
        elif headline := TIMELINE_START.match(line):
            sender = sender_of(headline)
        elif _BARE_HEX.fullmatch(line):
            raise refusal("this line has no offset, but the others do", text, start)
    indents = {row.offset["indent"] for row in rows}
    if not FOLLOW_HEADER.search(text) and not _is_two_sided(rows):
        return _writes(rows)
    # Follow Stream indents what the server sent, and counts each direction's offsets apart.
    client = min(indents, key=len) if len(indents) > 1 else ""
    return _writes(
        [row._replace(sender="client" if row.offset["indent"] == client else "server") for row in rows]
    )


def _is_two_sided(rows: list[_Row]) -> bool:
    """Whether rows like Follow Stream's begin at two indents. A paste may have lost its first indent."""
    if any(len(row.offset["digits"]) != 8 or row.offset["colon"] for row in rows):
        return False
    return len({row.offset["indent"] for row in rows if not int(row.offset["digits"], 16)}) == 2 or (
        len({row.offset["indent"] for row in rows[1:]}) == 2
    )


def _groups(offset: re.Match[str]) -> list[re.Match[str]]:
    """What follows an offset and could be data: groups of one width, but for a shorter last one."""
    groups: list[re.Match[str]] = []
    position = offset.end()
    while len(groups) < _ROW_GROUPS and (group := _GROUP.match(offset.string, position, offset.endpos)):
        width = len((groups[0] if groups else group)[3])
        if len(group[3]) > width or len(group[3]) % 2:
            break
        groups.append(group)
        position = group.end()
        if len(group[3]) < width:
            break
    return groups


def _joined(groups: list[re.Match[str]], *, swapped: bool = False) -> bytes:
    return b"".join(bytes.fromhex(group[3])[:: -1 if swapped else 1] for group in groups)


def _shows(column: str, data: bytes) -> bool:
    """Whether this is the text column of these bytes. Tools differ in their spaces and frames."""
    expected, column = data.translate(_AS_TEXT).decode(), column.strip()
    for shown in (column, column[1:-1]) if column[:1] + column[-1:] in ("||", "><") else (column,):
        if shown.count(" ") <= expected.count(" ") + (len(data) > 8):
            packed = re.sub(r"[^ -~]", ".", shown).replace(" ", "")
            if packed and packed in (expected.replace(" ", ""), expected.replace(" ", ".")):
                return True
    return False


def _shown_groups(offset: re.Match[str], groups: list[re.Match[str]], *, swapped: bool = False) -> int:
    """How many groups the text column after them repeats, or 0 if there is no such column."""
    for count in range(len(groups), 0, -1):
        rest = offset.string[groups[count - 1].end() : offset.endpos]
        if len(rest.strip()) > 2 * len(groups[0][3]) * count + 2:
            break
        is_apart = count == len(groups) or len(groups[count][1].expandtabs()) > 1
        if is_apart and _shows(rest, _joined(groups[:count], swapped=swapped)):
            return count
    return 0


def _spaced_groups(groups: list[re.Match[str]]) -> int:
    """How many groups come before a gap that is wider than the usual one, or than one in mid-row."""
    usual = min((len(group[1]) for group in groups[1:]), default=1)
    usual = usual if len(groups) > 2 and usual == len(groups[0][1]) else 1
    for count, group in enumerate(groups[1:], 1):
        is_mid_row = len(group[3]) == 2 == len(groups[0][3]) and count in (4, 8, 12)
        if len(group[1]) > usual + is_mid_row:
            return count
    return len(groups)


def _read_row(offset: re.Match[str]) -> tuple[bytes, int]:
    """A row's bytes, and the size of its words if the last of them may be padded."""
    text, groups = offset.string, _groups(offset)
    if not text[offset.end() : offset.endpos].strip():
        return b"", 1
    is_octal = len(offset["digits"]) == 6 and groups and len(groups[0][3]) == 6
    if (_is_od(offset) or is_octal) and (octal := _read_od_row(offset)):
        return octal
    if not groups:
        raise refusal(f"this row isn't in hex. {_USE_BYTES}", text, offset.end())
    width = len(groups[0][3]) // 2
    straight = _shown_groups(offset, groups)
    swapped = _shown_groups(offset, groups, swapped=True) if width > 1 else 0
    count = straight or swapped or (len(groups) if _is_od(offset) else _spaced_groups(groups))
    rest = text[groups[count - 1].end() : offset.endpos]
    # A column that disagrees is passed over, since people change a dump's digits and leave its text.
    is_column = rest[:2].isspace() and len(rest.strip()) <= count * width + 4
    if _is_od(offset):
        is_column = rest.lstrip().startswith(">")
    if rest.strip() and not (straight or swapped or is_column):
        raise refusal("expected hex, or a text column", text, offset.endpos - len(rest.lstrip()))
    if width > 1 and not offset["colon"] and len(offset["digits"]) in (6, 7):
        # od and hexdump print words in the machine's order, which is little-endian on all usual ones.
        return _joined(groups[:count], swapped=True), width
    if swapped and not straight:
        return _joined(groups[:count], swapped=True), 1
    is_word = width > 2 or (width == 2 and (groups[0][2] or not offset["colon"]))
    if (
        is_word
        and (swapped or not straight)
        and _joined(groups[:count]) != _joined(groups[:count], swapped=True)
    ):
        raise refusal(f"these words could be in either byte order. {_USE_BYTES}", text, groups[0].start(3))
    return _joined(groups[:count]), 1


def _is_od(offset: re.Match[str]) -> bool:
    """Whether it is from od, or from hexdump without -C."""
    return len(offset["digits"]) == 7 and not offset["colon"]


def _read_od_row(offset: re.Match[str]) -> tuple[bytes, int] | None:
    """A row of octal words, octal bytes or characters. None if it is in hex."""
    text, start = offset.string, offset.end()
    row = text[start : offset.endpos].rstrip()
    if re.fullmatch(r"(?: +[01][0-7]{5})+", row):
        return b"".join(int(word, 8).to_bytes(2, "little") for word in row.split()), 2
    if re.fullmatch(r"(?: [0-3][0-7]{2})+", row):
        return bytes(int(byte, 8) for byte in row.split()), 1
    if _CELLS.fullmatch(row) and re.search(r"[^\d -]", row):
        cells = _CELL.findall(row)
        data = bytes(ord(one) if one else _ESCAPES[name] if name else int(n, 8) for one, name, n in cells)
        return data, 0
    if re.match(r"(?: [0-9a-f]{2})+(?:  |$)|\s+(?:[0-9a-f]{4}){1,4}\b", row):
        return None
    raise refusal(f"these numbers could be decimal, octal or characters. {_USE_BYTES}", text, start)


def _writes(rows: list[_Row]) -> list[PastedWrite]:
    """The rows in their places. An offset of 0 begins another packet."""
    runs: list[list[_Row]] = []
    current: dict[str, list[_Row]] = {}
    for row in rows:
        if row.sender not in current or not int(row.offset["digits"], 16):
            runs.append([])
            current[row.sender] = runs[-1]
        current[row.sender].append(row)
    placed = {row.offset.start(): data for run in runs for row, data in zip(run, _place(run), strict=True)}
    writes: list[tuple[bytearray, str]] = []
    previous = None
    for row in rows:
        if (
            previous is None
            or row.sender != previous.sender
            or not int(row.offset["digits"], 16)
            or (row.sender and len(previous.data) % 8)
        ):
            writes.append((bytearray(), row.sender))
        writes[-1][0].extend(placed[row.offset.start()])
        previous = row
    return [PastedWrite(bytes(data), sender) for data, sender in writes]


def _place(run: list[_Row]) -> list[bytes]:
    """Each row's bytes, repeated or cut to reach the next offset. od counts in octal, and the rest in hex."""
    first, last = run[0].offset, run[-1]
    if last.repeats or (last.word > 1 and last.data.endswith(b"\0")):
        raise refusal(
            "the dump's last line, which gives its length, is missing", first.string, last.offset.endpos
        )
    readings: list[list[bytes]] = []
    errors = []
    for radix in (8, 16, 10) if _is_od(first) else (16, 10):
        try:
            if radix != 10 or not readings:
                readings.append(list(_placed(run, radix)))
        except LanguageError as error:
            errors.append(error)
        except ValueError:
            continue
    if not readings:
        raise max(errors, key=lambda error: error.position)
    if readings[0] != readings[-1]:
        row = first.string[first.end() : first.endpos]
        if row.startswith("   ") and run[0].word == 2:
            return readings[-1]
        if not re.match(r" (?:\w\w|\w{6}|\w{8})\b", row):
            raise refusal(
                "the offsets could be od's, in octal, or hexdump's, in hex. Dump it again with -v",
                first.string,
                last.offset.start(),
            )
    return readings[0]


def _placed(run: list[_Row], radix: int) -> Iterator[bytes]:
    start = int(run[0].offset["digits"], radix)
    for row, following in pairwise(run):
        text, end = row.offset.string, int(following.offset["digits"], radix)
        size, data = end - int(row.offset["digits"], radix), row.data
        if end - start > MAX_LENGTH:
            raise refusal(f"it holds more than {MAX_LENGTH:,} bytes", text, following.offset.start())
        if not row.word and size > 0:
            data = data.ljust(min(size, 16))
        if row.repeats and data and size > len(data) and not size % len(data):
            data *= size // len(data)
        elif len(data) - row.word < size < len(data) and not following.data and not any(data[size:]):
            data = data[:size]
        if len(data) != size:
            raise refusal(
                f"this offset doesn't follow from the row before, which has {len(row.data)} bytes",
                text,
                following.offset.start("digits"),
            )
        yield data
    yield run[-1].data
