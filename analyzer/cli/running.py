"""What the commands that read packets have in common."""

from __future__ import annotations

import contextlib
import signal
from collections.abc import Iterator, Sequence

from analyzer.output.console import Progress, abandon_stdout, say, warn
from analyzer.output.files import output_file, what_was_written
from analyzer.output.printer import Printer
from analyzer.output.style import counted
from analyzer.output.summary import print_summary
from analyzer.pipeline import Pipeline, Source, collect_rarely, space_collections
from analyzer.sessions.events import Event


def batches(pipeline: Pipeline, source: Source) -> Iterator[list[Event]]:
    """The events of a source, with progress shown for a file. Ctrl-C ends a live source as if it ran out."""
    collect_rarely()
    progress = Progress()
    with _stop_requests(enabled=source.live) as stops:
        for events in pipeline.run(source):
            space_collections(pipeline.flows.most_open)
            yield events
            if stops:
                yield pipeline.finish()
                break
            if not source.live:
                progress.update(getattr(source, "progress", None), pipeline.flows.packets)
    Progress.clear()


def read_files(pipeline: Pipeline, files: Sequence[str]) -> Iterator[list[Event]]:
    return batches(pipeline, pipeline.open(files))


@contextlib.contextmanager
def _stop_requests(*, enabled: bool) -> Iterator[list[int]]:
    stops: list[int] = []

    def request(number: int, frame: object) -> None:
        if stops:
            raise KeyboardInterrupt
        stops.append(number)

    numbers = (signal.SIGINT, signal.SIGTERM) if enabled else ()
    previous = {number: signal.signal(number, request) for number in numbers}
    try:
        yield stops
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def print_timeline(pipeline: Pipeline, source: Source, printer: Printer, write: str | None) -> None:
    """Print a source's events, export its packets if asked to, and end with the summary."""
    with contextlib.ExitStack() as stack:
        export = None
        if write:
            from analyzer.output.packet_export import PacketExport

            file = stack.enter_context(output_file(write, live=source.live))
            export = PacketExport(file, printer.matches, live=source.live)
            pipeline.flows.on_packet, pipeline.on_secrets = export.on_packet, export.on_secrets
        for events in stack.enter_context(contextlib.closing(batches(pipeline, source))):  # type: ignore[type-var]
            if printer.timeline.start is None:
                printer.timeline.start = pipeline.flows.first_time if pipeline.flows.packets else None
            if export:
                export.add(events)
            unread = not _show(printer, events)
            # Freed while they are still in the processor's cache, they make room for the next batch.
            events.clear()
            if printer.done or (unread and not export):
                break
        for watch in () if source.live else printer.watches:
            watch.raise_refusal()
        with contextlib.suppress(BrokenPipeError):
            printer.close()
        if export:
            export.close()
    if export and write:
        (say if export.written else warn)(what_was_written(export.written, write, live=source.live))
    if printer.done:
        say(f"stopped after {counted(printer.shown, 'event')}")
    elif not unread:
        print_summary(pipeline.engine, pipeline.flows)
        if printer.hidden:
            say(f"  hid {counted(printer.hidden, 'routine control')} of the carriers, which --unfold shows")
        for doubt in printer.doubts():
            warn(doubt)
        if printer.matches and not printer.shown and pipeline.engine.games.count:
            say("No event matches the filter.")


def _show(printer: Printer, events: list[Event]) -> bool:
    """False once nothing reads the output. An export still has to be finished then."""
    try:
        printer.show(events)
    except BrokenPipeError:
        printer.broken = True
        abandon_stdout()
    return not printer.broken
