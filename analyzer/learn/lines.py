"""Drafting a protocol whose messages are text: lines with a keyword and then words, or whole documents."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from analyzer.learn.parts import Call, Class, DraftField, DraftProtocol, SampleMessage
from analyzer.learn.roles import name_roles
from analyzer.learn.source import class_name
from analyzer.learn.strings import as_text

SEPARATORS = " |,;:\t/="
MOST_KEYWORDS = 100
MOST_WORDS = 32
_FIRST_WORD = re.compile(rb"[!-/:-@\[-`{-~]{0,3}[A-Za-z]\w{0,30}(?:[ -/:-@\[-^{-~\n]|$)")
_INTEGER = re.compile(r"[+-]?\d{1,18}", re.ASCII)
_FLOAT = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)


def draft_lines(messages: Sequence[SampleMessage], line_end: bytes) -> DraftProtocol | None:
    """The messages lack their `line_end`. None if they aren't text, or begin with no keywords or numbers."""
    texts = [(text, one) for one in messages if (text := as_text(one.raw)) and "\n" not in text]
    if len(texts) < 0.98 * len(messages) or not line_end.isascii() or not texts:
        return None
    distinct = {text for text, _ in texts}
    firsts = [found[0] for text in distinct if (found := re.search(f"[{SEPARATORS}]", text))]
    separator = max(SEPARATORS.replace(line_end.decode() or "\0", ""), key=firsts.count)
    groups: defaultdict[str, list[tuple[list[str], SampleMessage]]] = defaultdict(list)
    for text, one in sorted(texts, key=lambda pair: (pair[1].connection, pair[1].side)):
        keyword, *words = (text.split() or [""]) if separator == " " else text.split(separator)
        groups[keyword.upper()].append(([keyword, *words], one))
    has_keywords = len(groups) <= min(MOST_KEYWORDS, len(texts) / 2) and "" not in groups
    if not has_keywords and not all(map(_FLOAT.fullmatch, groups)):
        return None
    if not has_keywords:
        lines = [line for group in groups.values() for line in group]
        groups = defaultdict(list)
        for words, one in lines:
            groups[f"{one.side} {len(words)}"].append((["", *words], one))
    syntax = {"separator": separator, "line_end": line_end.decode()}
    classes, taken = [Class("Line", "TextMessage", [], "What every message has.", syntax)], {"line"}
    for key, group in sorted(groups.items()):
        sides = {one.side for _, one in group}
        options = {"keyword": group[0][0][0], "sender": sides.pop() if len(sides) == 1 else None}
        parts = _parts([words[1:] for words, _ in group])
        name_roles(parts, [one for _, one in group])
        classes.append(Class(class_name(key, taken), "Line", parts, f"{len(group):,} seen.", options, True))
    return DraftProtocol(classes, {}, ["lines of text"])


def is_text(messages: Sequence[SampleMessage]) -> bool:
    return bool(messages) and sum(bool(as_text(one.raw)) for one in messages) >= 0.98 * len(messages)


def draft_documents(messages: Sequence[SampleMessage]) -> DraftProtocol:
    """Draft text that has a syntax of its own. Its first word, if there are only a few, is taken for
    the type."""
    groups: defaultdict[bytes, list[SampleMessage]] = defaultdict(list)
    for one in messages:
        groups[found[0] if (found := _FIRST_WORD.match(one.raw)) else b""].append(one)
    if len(groups) > min(MOST_KEYWORDS, len(messages) / 2):
        groups = defaultdict(list, {b"": list(messages)})
    classes: list[Class] = []
    taken: set[str] = set()
    for head, group in sorted(groups.items(), reverse=True):
        sides = {one.side for one in group}
        texts = [one.raw[len(head) :].decode(errors="replace") for one in group]
        parts = [DraftField("kind", Call("Tag", head), exact=True)] if head else []
        parts.append(DraftField("text", Call("Text"), texts, exact=True))
        options = {"sender": sides.pop() if len(sides) == 1 else None}
        name = class_name(head.decode() or "document", taken)
        classes.append(Class(name, "Message", parts, f"{len(group):,} seen.", options, is_message=True))
    return DraftProtocol(classes, {}, ["text"])


def _parts(lines: Sequence[Sequence[str]]) -> list[DraftField]:
    counts = {len(words) for words in lines}
    parts: list[DraftField] = []
    for index in range(max(counts)):
        options = {"optional": True if index >= min(counts) else None}
        part = _word([words[index] for words in lines if index < len(words)], options)
        is_ragged = len(counts) > 1 and index >= min(counts) - 1
        if index == MOST_WORDS or (
            is_ragged and (part.stem == "word" or len(counts) > 3) and index < max(counts) - 1
        ):
            rest = _word([word for words in lines for word in words[index:]], {})
            if rest.stem == "word":
                texts = [" ".join(words[index:]) for words in lines]
                return [*parts, DraftField("text", Call("Text", **options), texts)]
            return [
                *parts,
                DraftField("items", Call("List", **options), [len(w[index:]) for w in lines], members=[rest]),
            ]
        parts.append(part)
    while len(lines) < 9 and [part.stem for part in parts[-2:]] == ["word", "word"]:
        parts[-2:] = [replace(parts[-2], values=[" ".join(words[len(parts) - 2 :]) for words in lines])]
    if parts and parts[-1].stem == "word":
        # A last word may as well be several, as in a line of chat.
        parts[-1].stem, parts[-1].call.function = "text", "Text"
    return parts


def _word(words: Sequence[str], options: dict[str, bool | None]) -> DraftField:
    if all(map(_INTEGER.fullmatch, words)):
        return DraftField("int", Call("Int", **options), [int(word) for word in words])
    if all(map(_FLOAT.fullmatch, words)):
        return DraftField("float", Call("Float", finite=True, **options), [float(word) for word in words])
    return DraftField("word", Call("Word", **options), words)
