"""Starting the two processes, and leaving neither behind."""

from __future__ import annotations

import contextlib
import gc
import os
import sys
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from analyzer.output.console import say
from analyzer.sessions.choices import Decoding
from analyzer.viewer.browser import Browser
from analyzer.viewer.history import History
from analyzer.viewer.jobs import read_files
from analyzer.viewer.worker import Job, Worker
from dissectors.toolkit import NetcordError

if TYPE_CHECKING:
    from analyzer.viewer.app import Viewer

FIRST_EVENTS_SECONDS = 10.0


@contextlib.contextmanager
def opened(job: Job, decoding: Decoding, filter_text: str, *, live: bool) -> Iterator[Viewer]:
    """A viewer that is ready to run. What keeps the job from starting is raised before any screen."""
    registry, name = decoding.registry(), decoding.protocol
    chosen = registry[name] if name and name in registry else name
    with contextlib.closing(History(registry, chosen, live=live, positions=decoding.positions)) as history:
        filter = history.parse(filter_text)
        worker = Worker(job, live=live)
        try:
            # Textual loads while the worker starts.
            from analyzer.viewer.app import Viewer
            from analyzer.viewer.screen import MainScreen

            greeting = worker.wait_until_ready()
            browser = Browser(worker, history, filter, live=greeting.flowing)
            if filter.names.refusal and not greeting.flowing:
                _read_first_events(browser)
                history.parse(filter_text)
            browser.notices += greeting.lines
            for line in greeting.lines:
                say(line)
            if greeting.takes_requests:
                from analyzer.viewer.proxy_screen import ProxyScreen

                yield Viewer(partial(ProxyScreen, browser, greeting.title, worker))
            else:
                yield Viewer(partial(MainScreen, browser, greeting.title))
            browser.finish_saving()
        finally:
            last_words = worker.close()
    for text in last_words if live else ():
        say(text)
    if failure := browser.intake.failure or (worker.failure if live else None):
        raise NetcordError(failure)


def _read_first_events(browser: Browser) -> None:
    """They tell whether the game is declared, and so whether a filter's unknown name is a mistake."""
    deadline = time.monotonic() + FIRST_EVENTS_SECONDS
    while not (browser.store.end or browser.intake.finished) and time.monotonic() < deadline:
        if not browser.intake.step():
            time.sleep(0.01)


def run(viewer: Viewer) -> None:
    if not (sys.stdin and sys.stdin.isatty()):
        # The worker has kept the pipe, and the keys come from the terminal.
        os.dup2(_open_terminal(), 0)
    # Events hold no cycles, and looking for some among thousands at a time only delays the keys.
    gc.freeze()
    gc.set_threshold(20_000, 10, 10)
    if fault := viewer.run():
        viewer.main.browser.intake.failure = fault
    if viewer.return_code:
        raise SystemExit(2)


def require_terminal(alternative: str) -> None:
    if not all(stream and stream.isatty() for stream in (sys.stdout, sys.stderr)) or (
        os.environ.get("TERM") == "dumb"
    ):
        raise NetcordError(f"the viewer needs a terminal, and this is none. {alternative}")


def _open_terminal() -> int:
    try:
        return os.open("/dev/tty", os.O_RDONLY)
    except OSError:
        raise NetcordError("the viewer needs a terminal for its keys, and there is none") from None


def opened_files(
    paths: Sequence[str], decoding: Decoding, filter_text: str = ""
) -> contextlib.AbstractContextManager[Viewer]:
    title = ", ".join("standard input" if path == "-" else Path(path).name for path in paths)
    return opened(partial(read_files, paths, title, decoding), decoding, filter_text, live=False)


def view_files(paths: Sequence[str], decoding: Decoding, filter_text: str) -> None:
    with opened_files(paths, decoding, filter_text) as viewer:
        require_terminal("`netcord read` prints a capture, and `netcord report` makes a page of it.")
        run(viewer)
