"""The requirements that one command meets or breaks by itself, beyond those of its fields."""

from __future__ import annotations

import re
from collections.abc import Iterator

from dissectors.sppbtp import rules
from dissectors.sppbtp.endings import MAX_LINE, text_of
from dissectors.sppbtp.messages import MAX_WORD
from dissectors.toolkit import Fault, Message, brief

HABITS = (rules.SPACING, rules.NAME_VERSION, rules.VERSION_SPELLING)
"""Rules that a program breaks by the way it is written, and so every time."""

_TIDY = re.compile(rb"[!-~]{4}(?: [!-~]{1,20}){0,5}\r\n")
_UNPRINTABLE = re.compile(rb"[^ -~]")
_VERSION = re.compile(r"[0-9]{1,9}(?:\.[0-9]{1,30})?")


def version_number(version: str) -> float | None:
    return float(version) if _VERSION.fullmatch(version) else None


def syntax_faults(message: Message) -> list[Fault]:
    faults = [] if _TIDY.fullmatch(message.raw) else list(_line_faults(message))
    if message.type in rules.GREETINGS:
        faults += _version_faults(message)
    return faults


def _line_faults(message: Message) -> Iterator[Fault]:
    line, fields = text_of(message.raw), message.fields
    if len(line) + 2 > MAX_LINE:
        yield Fault(
            rules.LINE_LENGTH, f"the line has {len(line) + 2} characters; expected at most {MAX_LINE}"
        )
    elif (longest := max(map(len, fields.get("text", "").split(" ")))) > MAX_WORD:
        yield Fault(rules.WORD_LENGTH, f"a word is {longest} long; expected at most {MAX_WORD}", "text")
    if found := _UNPRINTABLE.search(line):
        bit = 8 * found.start()
        field = next((span.name for span in message.spans() if 0 <= bit - span.start < span.bits), None)
        yield Fault(
            rules.PRINTABLE, f"the line holds byte 0x{found[0].hex()}; expected printable ASCII", field
        )
    # Within free text, spaces are the player's own.
    if line.endswith(b" ") or b"  " in (line[:6] if "text" in fields else line):
        seen = "a space ends the line" if line.endswith(b" ") else "two spaces stand together"
        yield Fault(rules.SPACING, f"{seen}; expected one between words, and no other")


def _version_faults(message: Message) -> Iterator[Fault]:
    version = message.fields.get("version")
    if version is None:
        if "name" in message.fields:
            yield Fault(rules.NAME_VERSION, "NAME has no version; expected one before the name", "version")
    elif (number := version_number(version)) is None:
        yield Fault(rules.VERSION, f"version is {brief(version)}; expected a number such as 1.0", "version")
    elif number == 1 and version != "1.0":
        text = f"version is written {version}, which a peer that compares text won't take for 1.0"
        yield Fault(rules.VERSION_SPELLING, text, "version")
