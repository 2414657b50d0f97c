"""The user's program, started and restarted in a process group of its own."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import tempfile
import time

from analyzer.limits import KIB, MIB
from dissectors.toolkit import NetcordError

KEPT_OUTPUT = 8 * KIB
_TRIMMED_AT = 4 * MIB
_KEEPER = 'while read next; do group=$next; done; [ -n "$group" ] && kill -s KILL -- "-$group"'
"""It kills the latest group when its input ends, which it does even if netcord itself is killed."""


class Program:
    def __init__(self, command: str) -> None:
        if os.name != "posix":
            raise NetcordError(
                "--run needs Linux or macOS; here, start the program yourself and leave it out"
            )
        self.command = command
        self.starts = 0
        self._process: subprocess.Popen[bytes] | None = None
        self._output = tempfile.TemporaryFile("a+b")  # noqa: SIM115 (closed by `close`)
        self._keeper = _start(_KEEPER, subprocess.DEVNULL)

    @property
    def is_started(self) -> bool:
        return self._process is not None

    @property
    def status(self) -> int | None:
        """The exit status, or None while the program runs. A signal's number is negative, even where a shell
        stood between."""
        status = self._process.poll() if self._process else 0
        return 128 - status if status is not None and 128 < status < 128 + signal.NSIG else status

    def start(self) -> None:
        self.stop()
        self._output.truncate(0)
        self._process = _start(self.command, self._output.fileno())
        self._tell_keeper(str(self._process.pid))
        self.starts += 1

    def wait(self, seconds: float) -> int | None:
        until, pause = time.monotonic() + seconds, 0.0002
        while self.status is None and time.monotonic() < until:
            time.sleep(pause := min(2 * pause, 0.005))
        return self.status

    def output(self) -> str:
        """The last that it has written, to either stream."""
        descriptor = self._output.fileno()
        start = max(os.fstat(descriptor).st_size - KEPT_OUTPUT, 0)
        text = os.pread(descriptor, KEPT_OUTPUT, start).decode(errors="replace")
        return text.partition("\n")[2] or text if start else text

    def trim_output(self) -> None:
        if os.fstat(self._output.fileno()).st_size > _TRIMMED_AT:
            self._output.truncate(0)

    def stop(self) -> None:
        if process := self._process:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            self._process = None
            self._tell_keeper("")
            with process:
                pass

    def close(self) -> None:
        with self._keeper, self._output:
            self.stop()

    def _tell_keeper(self, group: str) -> None:
        with contextlib.suppress(OSError):
            assert self._keeper.stdin is not None
            self._keeper.stdin.write(f"{group}\n".encode())


def _start(command: str, output: int) -> subprocess.Popen[bytes]:
    """Its input stays open, since some servers stop when that ends."""
    return subprocess.Popen(
        command,
        shell=True,
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        start_new_session=True,
        env={**os.environ, "PYTHONUNBUFFERED": "1"},
    )
