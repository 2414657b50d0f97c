"""Drafts a declaration from captures, and tries it on them."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import Any

from analyzer.learn.binary import Envelope, draft_binary
from analyzer.learn.bundles import Bundling, draft_bundles, find_bundling
from analyzer.learn.framing import Run, cut_at, find_delimiter, find_lengths
from analyzer.learn.hints import Hints
from analyzer.learn.lines import draft_documents, draft_lines, is_text
from analyzer.learn.named import draft_schema
from analyzer.learn.parts import DraftProtocol, SampleMessage
from analyzer.learn.sizes import cut_by_type, cut_datagrams
from analyzer.learn.source import write_source
from analyzer.learn.traffic import ConnectionChoice, ServerTraffic, TrafficSample, add_sample, choose
from analyzer.learn.verification import DraftReport
from analyzer.learn.wrapping import find_compression
from analyzer.pipeline import Pipeline, Warn
from analyzer.sessions.choices import Decoding
from analyzer.sessions.detection import FIRST_EPHEMERAL_PORT
from analyzer.sessions.events import Event
from analyzer.sessions.registry import RESERVED_NAMES
from analyzer.sessions.settings import Settings
from dissectors.toolkit import NetcordError, Protocol

FEWEST_MESSAGES = 10
MOST_MESSAGES = 30_000
ROUNDS = 4
"""A draft is made again with the messages on which it failed, up to this many times in all."""
LEAST_DECODED = 0.5
ABOUT = {
    "Protocol": "A draft by `netcord learn`.\n\nThe boundaries and kinds of the fields are inferred from "
    "traffic, and the comments give the values that were seen. Rename what you recognise. A field called "
    "`unknown` holds bytes that weren't understood.",
    "Schema": "A draft by `netcord learn`.\n\nIt lists the types, senders and fields that were seen, and "
    "`netcord check` reports any other. The comments give the values that were seen.",
}
Reading = Callable[[Pipeline, Sequence[str]], Iterator[list[Event]]]


@dataclass
class LearnResult:
    source: str
    services: list[ServerTraffic]
    rivals: list[ServerTraffic]
    """Other traffic that might have been meant."""
    findings: list[str]
    trial: DraftReport
    is_sampled: bool
    is_detected: bool
    """Whether `--load` is enough, without `-p`."""


@dataclass
class _Captures:
    files: Sequence[str]
    decoding: Decoding
    read: Reading
    warn: Warn
    choices: dict[str, ConnectionChoice] = field(default_factory=dict)

    def events(self, file: str, settings: Settings, warn: Warn = lambda text: None) -> Iterator[Event]:
        settings.show_all, settings.shows_other = True, False
        for events in self.read(Pipeline(settings, warn), [file]):
            yield from events

    def try_out(self, source: str, name: str, *, forced: bool) -> DraftReport:
        load = [*self.decoding.load, _loaded(source)]
        trial = DraftReport(name)
        for file, choice in self.choices.items():
            ports = [f"{choice.service.transport}.port=={port},{name}" for port in choice.ports if forced]
            decoding = replace(self.decoding, protocol=None, decode_as=ports, load=load)
            trial.add(self.events(file, decoding.settings()), choice)
        return trial


def learn(
    files: Sequence[str], name: str, decoding: Decoding, hints: Hints, read: Reading, warn: Warn
) -> LearnResult:
    captures = _Captures(files, decoding, read, warn)
    settings = decoding.settings()
    if name in settings.registry or name in RESERVED_NAMES:
        name = f"my_{name}"
    settings.registry.forget_declared(formats_too=hints.says_binary)
    if isinstance(settings.forced, Protocol) and settings.forced.declared:
        raise NetcordError(
            f"{settings.forced.name} has a declaration already. Leave out -p to learn it afresh."
        )
    sample, rivals = TrafficSample(), []
    for file in files:
        try:
            choice, others = choose(captures.events(file, settings, warn), hints.ports, hints.connections)
        except NetcordError as error:
            raise NetcordError(f"{file}: {error}" if len(files) > 1 else str(error)) from None
        first = next(iter(captures.choices.values()), choice).service
        if (first.top, first.format) != (choice.service.top, choice.service.format):
            raise NetcordError(
                f"{files[0]} has a game on {first}, and {file} one on {choice.service} that travels "
                "otherwise. Learn each by itself, or choose with --port."
            )
        captures.choices[file] = choice
        rivals += others
    if not choice.service.format:
        settings.registry.forget_declared(formats_too=True)
    for index, (file, choice) in enumerate(captures.choices.items()):
        add_sample(sample, captures.events(file, settings), choice, index, len(files))
    services = list(dict.fromkeys(choice.service for choice in captures.choices.values()))
    drafter = _Drafter(sample, services, hints)
    misfits: list[SampleMessage] = []
    forced = False
    for round in range(1, ROUNDS + 1):
        draft = drafter.draft(misfits)
        source = write_source(draft, name, ABOUT[draft.base])
        trial = captures.try_out(source, name, forced=forced)
        if trial.undetected and not forced:
            trial = captures.try_out(source, name, forced=(forced := True))
        if trial.undecoded and drafter.splits_datagrams and not hints.by_type and round < ROUNDS:
            # The records of a list can look like further messages.
            drafter = _Drafter(sample, services, hints, may_split=False)
            continue
        known = {one.raw for one in misfits if one.is_misfit > 1}
        if not (trial.misfits and drafter.can_improve) or known >= {one.raw for one in trial.misfits}:
            break
        earlier = {one.raw for one in misfits}
        misfits += [
            one._replace(is_misfit=1 + (one.raw in earlier or round == ROUNDS - 1)) for one in trial.misfits
        ]
    if trial.decoded_share < LEAST_DECODED:
        raise NetcordError(
            f"no draft was written, since the best one decodes only {trial.decoded_share:.0%} of the bytes. "
            "If you know how messages are framed, say so with --length or --delimiter."
        )
    if trial.undecoded and not services[0].format:
        draft.settings["partial"] = True
        source = write_source(draft, name, ABOUT[draft.base])
    if forced:
        forced = bool(captures.try_out(source, name, forced=False).undetected)
    return LearnResult(source, services, rivals, draft.findings, trial, not sample.is_whole, not forced)


def _loaded(source: str) -> type[Protocol]:
    module = ModuleType("netcord_draft")
    sys.modules[module.__name__] = module
    exec(compile(source, "<draft>", "exec", dont_inherit=True), vars(module))
    protocol: type[Protocol] = list(vars(module).values())[-1]
    return protocol


class _Drafter:
    """Finds the envelope once, and then drafts from the sample and any messages that it lacked."""

    def __init__(
        self,
        sample: TrafficSample,
        services: Sequence[ServerTraffic],
        hints: Hints,
        *,
        may_split: bool = True,
    ) -> None:
        self._may_split = may_split
        self._sample = sample
        self._service = service = services[0]
        ports = {one.port for one in services}
        self._port = service.port if len(ports) == 1 and service.port < FIRST_EPHEMERAL_PORT else None
        self._envelope = Envelope(type_offset=hints.type_offset, order=hints.order)
        self._findings: list[str] = []
        self._messages: list[SampleMessage] = []
        self._has_lines = False
        self._bundling: Bundling | None = None
        if service.format:
            _refuse_few(sum(shape.kinds.total() for shape in sample.shapes.types.values()))
        else:
            self._unwrap(sample.runs, hints)

    @property
    def splits_datagrams(self) -> bool:
        return self._envelope.closed and not self._service.is_stream

    @property
    def can_improve(self) -> bool:
        """Whether what a draft failed on is news. Where sizes follow from types, it may not be a message."""
        return not (self._service.format or (self._envelope.closed and self._sample.is_whole))

    def draft(self, misfits: Sequence[SampleMessage]) -> DraftProtocol:
        service, envelope = self._service, self._envelope
        if service.format:
            return draft_schema(self._sample.shapes, service.format)
        messages = [*self._messages, *misfits]
        draft = None
        if envelope.closed and misfits:
            runs = [*self._sample.runs, *(Run.of([one]) for one in misfits if one.is_misfit == 1)]
            messages = sized.messages if (sized := cut_by_type(runs, field=envelope.type_field)) else messages
        elif self._has_lines:
            end = envelope.delimiter or b""
            draft = draft_lines([one._replace(raw=one.raw.removesuffix(end)) for one in messages], end)
        elif envelope.is_text:
            draft = draft_lines(messages, b"") or draft_documents(messages)
            if carriers := list(envelope.carriers(envelope.order or "big")):
                draft.settings["carriers"] = carriers
        elif self._bundling:
            draft = draft_bundles(messages, self._bundling, envelope)
        draft = draft or draft_binary(messages, envelope)
        settings: dict[str, Any] = {"transports": {service.top: self._port}, **draft.settings}
        return replace(draft, settings=settings, findings=self._findings + draft.findings)

    def _unwrap(self, runs: Sequence[Run], hints: Hints) -> None:
        envelope, is_stream = self._envelope, self._service.is_stream
        writes = [write for run in runs for write in run.writes()]
        if not is_stream or sum(len(run.data) for run in runs) < 4 * FEWEST_MESSAGES:
            _refuse_few(len(writes))
        delimiter = hints.delimiter or (None if hints.says_framing else find_delimiter(runs))
        lines = cut_at(delimiter, runs) if delimiter else [] if is_stream else writes
        if lines and not hints.lengths and draft_lines(lines, delimiter or b""):
            envelope.delimiter, messages, self._has_lines = delimiter, lines, True
        else:
            messages = self._cut_binary(runs, delimiter, lines, hints)
        if envelope.delimiter:
            self._findings.append(f"messages that end with {envelope.delimiter.hex(' ')}")
        rule = envelope.lengths and envelope.lengths.likeliest
        bare = [one._replace(raw=rule.without_length(one.raw)) for one in messages] if rule else messages
        if not (self._has_lines or envelope.closed or self._bundling) and (
            packing := find_compression([one.raw for one in bare])
        ):
            envelope.packing = packing
            self._findings.append(f"{packing.method} compression")
            bare = [one._replace(raw=raw) for one in bare if (raw := packing.inflated(one.raw))]
        envelope.is_text = not (self._has_lines or envelope.closed) and is_text(bare)
        if envelope.has_carriers and envelope.lengths:
            envelope.lengths.rules[:] = [envelope.lengths.likeliest]
        _refuse_random(bare, self._findings)
        _refuse_few(len(bare))
        messages = bare if envelope.has_carriers else messages
        self._messages = sorted(messages, key=lambda one: one.time)[:MOST_MESSAGES]
        self._sample.is_whole &= len(messages) <= MOST_MESSAGES

    def _cut_binary(
        self, runs: Sequence[Run], delimiter: bytes | None, pieces: list[SampleMessage], hints: Hints
    ) -> list[SampleMessage]:
        envelope, is_stream = self._envelope, self._service.is_stream
        writes = [write for run in runs for write in run.writes()]
        lengths = sized = None
        if not (hints.delimiter or hints.by_type):
            lengths = find_lengths(runs, is_stream=is_stream, given=hints.lengths)
        if is_stream and not (lengths and (lengths.is_sure or hints.lengths)):
            if delimiter and (hints.delimiter or delimiter != b"\0"):
                envelope.delimiter = delimiter
                return pieces
            _refuse_random(writes, [])
            sized = cut_by_type(runs, hints.type_offset)
        elif self._may_split and not (is_stream or lengths):
            if not hints.by_type and (bundling := find_bundling(writes)):
                self._bundling = bundling
                return writes
            sized = cut_datagrams(runs, hints.type_offset, is_known=hints.by_type)
        is_wide = lengths and lengths.likeliest.form.width > 1
        if lengths and not (sized and sized.share > (0.9 if is_wide else 0.3)):
            envelope.lengths = lengths
            self._findings.append(lengths.likeliest.describe())
            return lengths.messages
        if sized:
            envelope.closed, envelope.type_field = True, sized.field
            self._findings.append("sizes that follow from the type")
            return sized.messages
        if not is_stream:
            return writes
        if delimiter:
            envelope.delimiter = delimiter
            return pieces
        _refuse_few(len(writes))
        raise NetcordError(
            "no length, delimiter or size by type cuts this stream into messages. If you know how they are "
            "framed, say so with --length, --delimiter or --type-offset."
        )


def _refuse_few(count: int) -> None:
    if count < FEWEST_MESSAGES:
        raise NetcordError(
            f"there is too little traffic to learn from: {count} of the {FEWEST_MESSAGES} messages "
            "that it takes at least. Record a longer game, or give several captures."
        )


def _refuse_random(messages: Sequence[SampleMessage], findings: Sequence[str]) -> None:
    """A header may be in the clear, so it is the second half of each message that counts."""
    halves = [one.raw[len(one.raw) // 2 :][:256] for one in messages[:: len(messages) // 2000 + 1]]
    data = b"".join(halves)
    # Long compressed messages must not outweigh many short, plain ones.
    lasts = bytes(half[0] for half in halves if half)
    if len(data) >= 200 and _is_uniform(data) and _is_uniform(lasts):
        found = f" It has {' and '.join(findings)}." if findings else ""
        raise NetcordError(
            "the traffic looks encrypted, or compressed in an unknown way: its bytes are as good as random, "
            f"so there are no fields to find.{found} Record a build that sends in the clear."
        )


def _is_uniform(data: bytes) -> bool:
    """Pearson's test, with room to spare."""
    expected, counts = len(data) / 256, Counter(data)
    return sum((counts[byte] - expected) ** 2 for byte in range(256)) / expected < 400 + len(data) / 50
