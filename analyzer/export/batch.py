"""Exporting many captures: here, in several processes, or on a Dask cluster."""

from __future__ import annotations

import contextlib
import dataclasses
import hashlib
import logging
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from pathlib import Path

from analyzer import inputs
from analyzer.capture.files import is_capture
from analyzer.export.parquet import ExportResult, Task, export, file_state
from analyzer.output.console import Progress
from analyzer.output.files import cleaning_up
from analyzer.pipeline import collect_rarely
from analyzer.sessions.choices import Decoding
from analyzer.text_files import expand_home
from analyzer.user_code import neighbours
from dissectors.toolkit import NetcordError

CONNECTING_SECONDS = 10


def plan(names: Sequence[str], folder: str, decoding: Decoding, filter: str) -> list[Task]:
    """One task for each capture. A folder stands for all the captures below it."""
    decoding = dataclasses.replace(
        decoding,
        load=tuple(_loadable(str(one)) for one in decoding.load),
        keylog=tuple(str(_absolute(one)) for one in decoding.keylog),
    )
    sources: dict[Path, str] = {}
    for name in names:
        if name == "-":
            raise NetcordError("export parquet reads files, and not stdin. Save the capture first.")
        path = expand_home(name)
        found = (
            [str(one) for one in sorted(path.rglob("*")) if _looks_like_capture(one)]
            if path.is_dir()
            else [name]
        )
        if not found:
            raise NetcordError(f"there is no capture in {name}")
        for one in found:
            sources.setdefault(_absolute(one), one)
    target, loaded = _absolute(folder), _digest_of_loaded(decoding)
    return [Task(name, source, target, decoding, filter, loaded) for source, name in sources.items()]


def _loadable(name: str) -> str:
    """A bundled file keeps its name, since a worker may have netcord in another place."""
    return str(_absolute(name)) if expand_home(name).exists() else name


def _digest_of_loaded(decoding: Decoding) -> str:
    """Loading reads more than was named: a schema's imports, a project's scripts, a file's own modules."""
    with inputs.tracking([*decoding.keylog, os.environ.get("SSLKEYLOGFILE", "")]) as names:
        for protocol in decoding.registry():
            # A referee may be imported only when it is first used.
            _ = protocol.session
    files = sorted(path for name in {*names, *neighbours()} if (path := _absolute(name)).is_file())
    return hashlib.sha256(ascii([(str(one), *file_state(one)) for one in files]).encode()).hexdigest()


def _absolute(name: str) -> Path:
    return Path(os.path.realpath(expand_home(name)))


def _looks_like_capture(path: Path) -> bool:
    """A damaged capture is known by its name, so that it is reported and not passed over."""
    return path.is_file() and not path.name.startswith(".") and (".pcap" in path.name or is_capture(path))


def run(tasks: Sequence[Task], jobs: int, scheduler: str | None) -> Iterator[tuple[Task, ExportResult]]:
    """The outcomes, as they come."""
    if not scheduler and min(jobs, len(tasks)) == 1:
        collect_rarely()
        yield from ((task, export(task, Progress().update)) for task in tasks)
        return
    with _cluster(scheduler) if scheduler else _processes(min(jobs, len(tasks))) as executor:
        futures = {executor.submit(export, task): task for task in tasks}
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = ExportResult(failure=f"its worker failed: {type(error).__name__}: {error}")
            yield futures[future], outcome


@contextlib.contextmanager
def _processes(count: int) -> Iterator[Executor]:
    def stop() -> None:
        workers = multiprocessing.active_children()
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join()

    # A forked worker would take this process's clean-ups for its own.
    executor = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)
    with executor, cleaning_up(stop):
        yield executor


def _start_worker() -> None:
    # Ctrl-C reaches every process of the terminal, and only the parent should answer it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_rarely()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECTING_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise NetcordError(
            f"no Dask scheduler answers at {address}: {error}. `dask scheduler` prints the address to give."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=CONNECTING_SECONDS * 6)
        except TimeoutError:
            raise NetcordError(f"the scheduler has no worker. Start one: dask worker {address}") from None
        yield client.get_executor(pure=False)
