"""What the worker does with packets, from files or from the sniffer."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from analyzer.output.console import say
from analyzer.sessions.choices import Decoding
from analyzer.sessions.events import Event
from analyzer.viewer.worker import JobInfo, WorkerChannel

if TYPE_CHECKING:
    # Only the worker loads these, while the viewer loads Textual.
    from analyzer.pipeline import Pipeline, Source


def read_files(paths: Sequence[str], title: str, decoding: Decoding, post: WorkerChannel) -> None:
    from analyzer.output.summary import print_summary
    from analyzer.pipeline import Pipeline

    pipeline = Pipeline(decoding.settings(), post.outbox.notice)
    capture = pipeline.open(paths)
    post.ready(JobInfo(title, flowing=capture.live))
    for events in _batches(pipeline, capture, post):
        post.outbox.progress = capture.progress
        post.outbox.put(events)
    with post.summing_up():
        print_summary(pipeline.engine, pipeline.flows)


def sniff(
    interfaces: Sequence[str],
    bpf: str | None,
    decoding: Decoding,
    filter_text: str,
    write: str | None,
    post: WorkerChannel,
) -> None:
    from analyzer.capture.sniffer import Sniffer
    from analyzer.languages.filters import parse_filter
    from analyzer.languages.vocabulary import Vocabulary
    from analyzer.output.files import output_file, what_was_written
    from analyzer.output.packet_export import PacketExport
    from analyzer.output.summary import print_summary
    from analyzer.pipeline import Pipeline

    pipeline = Pipeline(decoding.settings(live=True), post.outbox.notice)
    with contextlib.ExitStack() as stack:
        source = stack.enter_context(contextlib.closing(Sniffer(interfaces, bpf, warn=post.outbox.notice)))
        export = None
        if write:
            matches = parse_filter(filter_text, Vocabulary(pipeline.settings.registry)).matches
            file = stack.enter_context(output_file(write, live=True))
            export = stack.enter_context(contextlib.closing(PacketExport(file, matches, live=True)))
            pipeline.flows.on_packet = export.on_packet
        banner = f"listening on {', '.join(interfaces)}"
        post.ready(JobInfo(banner, flowing=True, lines=[banner]))
        for events in _batches(pipeline, source, post):
            if export:
                export.add(events)
            post.outbox.put(events)
    with post.summing_up():
        print_summary(pipeline.engine, pipeline.flows)
        if export and write:
            say(what_was_written(export.written, write, live=True))


def _batches(pipeline: Pipeline, source: Source, post: WorkerChannel) -> Iterator[list[Event]]:
    post.outbox.judge_for(pipeline.settings.registry)
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    for events in pipeline.run(source):
        yield events
        if post.stopping.is_set():
            yield pipeline.finish()
            return
