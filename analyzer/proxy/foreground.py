"""A proxy with the live timeline on stdout, until it is told to stop."""

from __future__ import annotations

import contextlib
import gc
import queue
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from functools import partial

from analyzer.output.choices import Output
from analyzer.output.console import say, warn
from analyzer.output.printer import LivePrinter
from analyzer.output.style import counted
from analyzer.output.summary import print_summary
from analyzer.proxy.service import Service
from analyzer.sessions.events import Event

WAITING_NOTICES = 1000
CLOSING_PATIENCE = 2.0

Start = Callable[[Callable[[list[Event]], None], Callable[[str], None]], Service]


class NoticeWriter:
    """Writes to stderr from a thread, so that a stopped terminal never stops the game."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[Callable[[], None] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._keep_writing, name="netcord notices", daemon=True)
        self._thread.start()

    def say(self, text: str) -> None:
        if self._waiting.qsize() < WAITING_NOTICES:
            self._waiting.put(partial(say, text))

    def close(self, summary: Callable[[], None] | None = None) -> None:
        self._waiting.put(summary)
        self._waiting.put(None)
        self._thread.join(CLOSING_PATIENCE)
        if self._thread.is_alive():
            # The interpreter would wait for the stream's lock as it flushes at exit.
            sys.stderr = None

    def _keep_writing(self) -> None:
        while write := self._waiting.get():
            write()


def raise_file_limit() -> None:
    """Each client takes two descriptors, and the usual soft limit is 256 or 1,024."""
    with contextlib.suppress(ImportError, OSError, ValueError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 10_240 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        if 0 <= soft < wanted:
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def sum_up(service: Service, doubts: Sequence[str] = ()) -> None:
    print_summary(service.core.engine)
    if rules := service.rules():
        say("\n".join(f"  {rule.text}: {counted(rule.hits, 'hit')}" for rule in rules))
    for doubt in dict.fromkeys((*service.chain.doubts(), *doubts)):
        warn(doubt)
    if recorder := service.core.log.recorder:
        say(recorder.summary())


def run_in_foreground(start: Start, output: Output) -> None:
    def show(events: list[Event]) -> None:
        printer.show(events)
        if printer.done:
            service.stop()

    def stop(number: int, frame: object) -> None:
        service.stop()
        signal.signal(number, signal.SIG_DFL)

    notices, summary = NoticeWriter(), None
    # Stdout is for the events, and a plugin may well print.
    prints_to_stderr = contextlib.redirect_stdout(sys.stderr)
    try:
        with prints_to_stderr:
            service = start(show, notices.say)
        printer = LivePrinter(output, service.chain.settings.registry, service.chain.chosen)
        for watch in printer.watches:
            watch.early_notice = notices.say
        signal.signal(signal.SIGINT, stop)
        signal.signal(signal.SIGTERM, stop)
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
            signal.signal(signal.SIGHUP, stop)
        # Each collection shows in a delay's accuracy, and only an ended connection leaves cycles behind.
        gc.freeze()
        gc.set_threshold(50_000, 10, 10)
        with contextlib.closing(printer), prints_to_stderr:
            service.run(lambda: notices.say("\n".join(service.banner)))
        summary = partial(sum_up, service, printer.doubts())
    finally:
        notices.close(summary)
    service.require_whole_recording()
