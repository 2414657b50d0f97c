"""Opening output files. Everything that writes a file for the user goes through here, and so:

- never overwrites a file that is being read, under any of its names;
- never puts anything but a capture in the place of a capture;
- keeps the old file until there is something to put in its place, and then keeps its permissions.
"""

from __future__ import annotations

import contextlib
import errno
import io
import os
import signal
import stat
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from analyzer import inputs
from analyzer.capture import pcapng
from analyzer.capture.files import is_capture
from analyzer.output.style import counted
from analyzer.text_files import expand_home
from dissectors.toolkit import NetcordError

_cleanups: list[Callable[[], None]] = []


def output_path(name: str, also_read: Sequence[str] = ()) -> Path:
    """Where to write, unless that would lose an input. A command's own inputs are known already."""
    path = expand_home(name)
    if name == "-" or path.is_dir():
        raise NetcordError(f"the output takes the name of a file, and {name or 'an empty name'} is none")
    if any(is_same_file(name, one) for one in (*also_read, *inputs.known())):
        raise NetcordError(f"{name} is an input, and would be lost: choose another name to write to")
    if path.is_file() and not os.access(path, os.W_OK):
        raise NetcordError(f"can't write {name}: it is read-only. Choose another place.")
    return path


def output_folder(name: str) -> Path:
    """The folder for a command's several outputs, made if need be."""
    path = expand_home(name)
    if not name or (path.exists() and not path.is_dir()):
        raise NetcordError(f"the output takes the name of a folder, and {name or 'an empty name'} is none")
    with _explaining_errors(name):
        path.mkdir(parents=True, exist_ok=True)
    return path


def is_same_file(first: str, second: str) -> bool:
    """Whether two names stand for one regular file, which may be yet to be made. `-` is stdin."""
    one, other = _status(first), _status(second)
    if one and other:
        return stat.S_ISREG(one.st_mode) and os.path.samestat(one, other)
    return one == other and os.path.realpath(expand_home(first)) == os.path.realpath(expand_home(second))


def _status(name: str) -> os.stat_result | None:
    try:
        return os.fstat(0) if name == "-" else expand_home(name).stat()
    except (OSError, ValueError):
        return None


def refuse_capture(name: str) -> None:
    """Refuse to write something that is no capture over a capture."""
    if is_capture(expand_home(name)):
        raise NetcordError(f"{name} is a capture, and would be lost: choose another name to write to")


@contextlib.contextmanager
def output_file(name: str, also_read: Sequence[str] = (), *, live: bool = False) -> Iterator[BinaryIO]:
    """Write beside the file, and rename at the end. `live` is for a pcapng that must survive a kill."""
    path = output_path(name, also_read)
    with _explaining_errors(name):
        if live:
            with io.BufferedWriter(LiveCapture(name)) as file:
                yield file
        elif path.exists() and not path.is_file():
            with path.open("wb") as file:
                yield file
        else:
            target = Path(os.path.realpath(path))
            draft = _draft_name(target)
            with cleaning_up(partial(draft.unlink, missing_ok=True)):
                with io.BufferedWriter(_create_like(target, draft)) as file:
                    yield file
                if not is_capture(draft):
                    refuse_capture(name)
                draft.replace(target)


class LiveCapture(io.RawIOBase):
    """A pcapng that is written as the traffic comes. An older file stays until the first packet."""

    def __init__(self, name: str, also_read: Sequence[str] = ()) -> None:
        path = output_path(name, also_read)
        self._target = Path(os.path.realpath(path))
        self._preamble = b""
        self._file: io.FileIO | None = None
        with _explaining_errors(name):
            if not (path.is_file() and path.stat().st_size):
                self._file = io.FileIO(path, "wb")

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        if self._file:
            return self._file.write(data) or 0
        self._preamble += bytes(data)
        if not _is_preamble(self._preamble):
            self._file = self._replace_old_file()
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        return self._file.truncate(size) if self._file else 0

    def close(self) -> None:
        super().close()
        if self._file:
            self._file.close()

    def _replace_old_file(self) -> io.FileIO:
        """It renames, so a full disk costs nothing and a pipe that reads the old file gets it all."""
        draft = _draft_name(self._target)
        try:
            with cleaning_up(partial(draft.unlink, missing_ok=True)):
                with io.BufferedWriter(_create_like(self._target, draft)) as file:
                    file.write(self._preamble)
                draft.replace(self._target)
        except OSError as error:
            # The folder may be closed to us, or the file may be mounted into a container.
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EBUSY):
                raise
            self._target.write_bytes(self._preamble)
        return io.FileIO(self._target, "ab")


def _is_preamble(data: bytes) -> bool:
    """Whether these blocks, as netcord writes them, have no packet among them."""
    at = 0
    while at < len(data):
        kind, size = (int.from_bytes(data[start : start + 4], "little") for start in (at, at + 4))
        if kind not in (pcapng.SECTION_BLOCK, pcapng.SECRETS_BLOCK, pcapng.INTERFACE_BLOCK) or not size:
            return False
        at += size
    return True


def _draft_name(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.part")


def _create_like(target: Path, draft: Path) -> io.FileIO:
    """The draft is never more open to others than the file that it will replace."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return io.FileIO(draft, "xb")
    file = io.FileIO(draft, "xb", opener=partial(os.open, mode=0o600))
    with contextlib.suppress(OSError, AttributeError):
        os.fchown(file.fileno(), old.st_uid, old.st_gid)
    # Some file systems have no permissions to set.
    with contextlib.suppress(OSError):
        draft.chmod(old.st_mode & 0o777)
    return file


@contextlib.contextmanager
def _explaining_errors(name: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise NetcordError(f"can't write {name}: {error.strerror}. Choose another place.") from None


@contextlib.contextmanager
def cleaning_up(cleanup: Callable[[], None]) -> Iterator[None]:
    """Like `finally`, but it also runs when SIGTERM or SIGHUP is about to end the process."""
    owner = os.getpid()

    def die(number: int, frame: object) -> None:
        # A forked worker inherits this handler, but the files are its parent's.
        for one in _cleanups if os.getpid() == owner else ():
            with contextlib.suppress(OSError):
                one()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)):
                if signal.getsignal(number) is signal.SIG_DFL:
                    stack.callback(signal.signal, number, signal.signal(number, die))
        _cleanups.append(cleanup)
        stack.callback(_cleanups.remove, cleanup)
        stack.callback(cleanup)
        yield


def what_was_written(packets: int, name: str, *, live: bool) -> str:
    """The line of a summary about a saved capture."""
    path = expand_home(name)
    if live and not packets and path.is_file():
        with path.open("rb") as file:
            if not _is_preamble(file.read(1 << 16)):
                return f"wrote 0 packets, so {name} is left as it was"
    return f"wrote {counted(packets, 'packet')} to {name}"
