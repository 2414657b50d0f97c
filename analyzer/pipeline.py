"""Packets in, events out: what every command that reads a capture or sniffs runs."""

from __future__ import annotations

import contextlib
import gc
import time
import typing
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from analyzer.capture.files import Capture
from analyzer.capture.packets import PROXY_INTERFACE, Packet
from analyzer.capture.sources import InputFile
from analyzer.output.files import cleaning_up
from analyzer.sessions.connection import NO_KEYS
from analyzer.sessions.engine import Engine
from analyzer.sessions.events import Event
from analyzer.sessions.settings import Settings
from analyzer.transport.flows import FlowTable
from analyzer.transport.stream import Stream

Warn = Callable[[str], None]

_LATE_KEYS = "its secrets come after the handshake, too late for a pipe. Save it as a file, and read that"


class Source(typing.Protocol):
    """Batches of packets. A live source gives an empty one now and then while nothing arrives."""

    @property
    def live(self) -> bool: ...

    def __iter__(self) -> Iterator[list[Packet]]: ...


def collect_rarely() -> None:
    """Tune the garbage collector of a process that is netcord's own."""
    # Events hold no cycles, and looking for some among thousands at a time is a fifth of the work.
    # Ended connections do leave some, so the older generations must still get their turn.
    gc.freeze()
    space_collections(0)


def space_collections(flows: int) -> None:
    """A collection looks at every open flow. It waits for more objects than a full table frees at a time."""
    gc.set_threshold(max(10_000, 11 * flows), 1, 1)


class Pipeline:
    def __init__(
        self,
        settings: Settings,
        warn: Warn,
        on_packet: Callable[[int, Packet, Stream | None], None] | None = None,
    ) -> None:
        self.settings = settings
        self.engine = Engine(settings)
        self.flows = FlowTable(self.engine.open, warn=warn, on_packet=on_packet)
        self.on_secrets: Callable[[bytes], None] | None = None
        """Told of each key log that is embedded in the capture."""
        self._warn = warn
        self._feed, self._drain = self.flows.feed, self.engine.drain

    def open(self, paths: Sequence[str]) -> Capture:
        capture = Capture(paths, warn=self._warn, on_secrets=self._meet_secrets)
        self.settings.look_for_keys = lambda: self._add_secrets(capture.secrets())
        return capture

    def run(self, source: Source) -> Iterator[list[Event]]:
        """The events that each batch completes; the list may be empty."""
        engine, flows = self.engine, self.flows
        last_arrival = time.monotonic()
        for batch in source:
            if batch:
                if not flows.packets and (extras := batch[0][4]) and extras.interface == PROXY_INTERFACE:
                    self._restore_interference()
                engine.expect(batch)
                self._feed(batch)
                last_arrival = time.monotonic()
                if source.live and abs(time.time() - batch[-1][0]) < 5:
                    # Traffic from just now, as opposed to an old file in a pipe, is never idle enough.
                    engine.tick(batch[-1][0])
                    engine.check_silences(batch[-1][0], flows.packets)
            elif source.live:
                flows.idle()
                now = (flows.last_time or 0.0) + time.monotonic() - last_arrival
                engine.tick(now)
                engine.check_silences(now, flows.packets)
            yield self._drain()
        yield self.finish()

    def finish(self) -> list[Event]:
        """The last events. `run` ends with this; call it yourself only after leaving `run` early."""
        self.flows.finish()
        return self._drain()

    def _restore_interference(self) -> None:
        from analyzer.recordings.restoring import Restorer

        restorer = Restorer(self.engine, self.flows)
        self._feed, self._drain = restorer.feed, restorer.drain

    def _meet_secrets(self, keylog: bytes) -> None:
        if self.on_secrets:
            self.on_secrets(keylog)
        locked = self.engine.other.locked
        if NO_KEYS in locked:
            locked[_LATE_KEYS] += locked.pop(NO_KEYS)
        self._add_secrets([keylog])

    def _add_secrets(self, keylogs: Iterable[bytes]) -> None:
        if self.settings.forced == "raw" and self.settings.keys is None:
            return
        from analyzer.transport.tls.keylog import KeyLog

        for keylog in keylogs:
            self.settings.keys = self.settings.keys or KeyLog()
            self.settings.keys.add(keylog)


@contextlib.contextmanager
def rereadable(path: str) -> Iterator[str]:
    """Gives a path that can be read twice: this one, or that of a private copy of a pipe."""
    source = InputFile(path)
    if source.rereadable:
        yield path
        return
    import tempfile

    folder = tempfile.TemporaryDirectory(prefix="netcord-")
    with cleaning_up(folder.cleanup):
        copy = Path(folder.name, "piped-input")
        with copy.open("wb") as file:
            file.writelines(source.chunks())
        yield str(copy)
