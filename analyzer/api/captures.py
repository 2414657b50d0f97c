"""Reading a capture from a script."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, TypedDict, Unpack

from analyzer.api.event import Event
from analyzer.export.scapy_packets import ScapySource
from analyzer.languages.filters import parse_filter
from analyzer.languages.vocabulary import Vocabulary
from analyzer.pipeline import Pipeline, Source
from analyzer.sessions.choices import Decoding
from dissectors.toolkit import NetcordError, Protocol

Path = str | os.PathLike[str]
Capture = Path | Iterable[Path] | Iterable[Any]
"""A file, several files that read as one, or Scapy packets."""


class DecodingOptions(TypedDict, total=False):
    """The command line's `-p`, `-d`, `-o`, `--load`, `--keylog` and `--all`."""

    protocol: str | type[Protocol]
    decode_as: str | Sequence[str]
    options: str | Sequence[str]
    load: Path | type[Protocol] | Sequence[Path | type[Protocol]]
    keylog: Path | Sequence[Path]
    show_all: bool


def read(capture: Capture, filter: str = "", **decoding: Unpack[DecodingOptions]) -> Iterator[Event]:
    """The events of a capture, streamed. A bad file or filter raises NetcordError at once."""
    pipeline, source = open_capture(capture, decoding)
    events = chain.from_iterable(pipeline.run(source))
    if not filter:
        return map(Event, events)
    chosen = parse_filter(filter, Vocabulary(pipeline.settings.registry, pipeline.settings.forced))

    def matching() -> Iterator[Event]:
        yield from (Event(event) for event in events if chosen.matches(event))
        chosen.names.conclude(_warn)

    # Only the capture can show that a name is a mistake. Such a filter mostly matches nothing, so reading
    # up to the first match finds that out.
    found = matching()
    return chain(list(islice(found, 1)), found) if chosen.names.refusal else found


def open_capture(capture: Capture, decoding: DecodingOptions) -> tuple[Pipeline, Source]:
    pipeline = Pipeline(decoding_of(decoding).settings(), _warn)
    items = iter(
        [capture] if isinstance(capture, str | os.PathLike) or hasattr(capture, "payload") else capture
    )
    first = next(items, None)
    if first is None:
        raise NetcordError("there is nothing to read: give a file, several files or Scapy packets")
    if isinstance(first, str | os.PathLike):
        return pipeline, pipeline.open([os.fspath(path) for path in (first, *items)])
    return pipeline, ScapySource(chain([first], items))


def decoding_of(given: DecodingOptions) -> Decoding:
    if unknown := given.keys() - DecodingOptions.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    protocol, load = given.get("protocol"), several(given.get("load"))
    if isinstance(protocol, type):
        protocol, load = protocol.name, [*load, protocol]
    return Decoding(
        protocol,
        several(given.get("decode_as")),
        several(given.get("options")),
        load,
        several(given.get("keylog")),
        given.get("show_all", False),
    )


def several(value: Any) -> list[Any]:
    """An argument that may be one thing or a list of them, with paths as text."""
    items = [value] if isinstance(value, str | os.PathLike | type) else value or ()
    return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]


def _warn(text: str) -> None:
    warnings.warn(text, stacklevel=2)
