"""The control socket: a line of JSON asks, and a line of JSON answers. Only its owner can open it."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import socket
import stat
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from analyzer.text_files import expand_home
from dissectors.toolkit import NetcordError

ANSWER_SECONDS = 10.0
REQUEST_BYTES = 4 << 20
_LONGEST_PATH = 100


def default_path() -> str | None:
    """Where this process listens unless it is told otherwise, so that `netcord inject` finds it."""
    if not hasattr(socket, "AF_UNIX"):
        return None
    folder = _folder()
    with contextlib.suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
    path = folder / f"{os.getpid()}.sock"
    if not _is_private(folder) or len(os.fsencode(path)) >= _LONGEST_PATH:
        return None
    # Proxies that were killed have left theirs. A new one may not be listening yet.
    for old in folder.glob("*.sock"):
        with contextlib.suppress(OSError):
            if old.stat().st_mtime < time.time() - 60 and not _is_answered(old):
                old.unlink()
    return str(path)


@contextlib.contextmanager
def listening(name: str) -> Iterator[socket.socket]:
    path = expand_home(name)
    with _new_socket() as listener:
        try:
            if os.path.lexists(path):
                _clear_away(path)
            listener.bind(str(path))
        except OSError as error:
            reason = error.strerror or "the path is too long"
            raise NetcordError(f"can't make the control socket {name}: {reason}. Choose another.") from None
        try:
            # Nobody can connect before `listen`, so it is never open to others.
            path.chmod(0o600)
            listener.listen()
            yield listener
        finally:
            path.unlink(missing_ok=True)


def ask(name: str | None, request: dict[str, Any]) -> dict[str, Any]:
    """Ask the proxy at this path, or the only one that is running."""
    path = expand_home(name) if name else _only_running()
    try:
        with _new_socket() as connection:
            connection.settimeout(ANSWER_SECONDS)
            connection.connect(str(path))
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as lines:
                answer = dict(json.loads(lines.readline(REQUEST_BYTES)))
    except (FileNotFoundError, ConnectionRefusedError):
        raise NetcordError(f"no proxy is listening at {path}; start one with --control {path}") from None
    except PermissionError:
        raise NetcordError(f"{path} belongs to another user's proxy") from None
    except (OSError, ValueError, TypeError) as error:
        raise NetcordError(f"no proxy answered at {path}: {error}") from None
    if "error" in answer:
        raise NetcordError(answer["error"])
    return answer


def _new_socket() -> socket.socket:
    if not hasattr(socket, "AF_UNIX"):
        raise NetcordError("this system has no Unix sockets, so a proxy has no control socket; use --view")
    return socket.socket(socket.AF_UNIX)


def _folder() -> Path:
    return Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir()) / f"netcord-{os.getuid()}"


def _is_private(folder: Path) -> bool:
    try:
        status = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077


def _is_answered(path: Path) -> bool:
    with _new_socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex(str(path)) not in (errno.ECONNREFUSED, errno.ENOENT)


def _clear_away(path: Path) -> None:
    """Remove the socket of a proxy that was killed, and nothing else."""
    if not path.is_socket():
        raise NetcordError(f"{path} exists and is no socket; give --control another path")
    if _is_answered(path):
        raise NetcordError(f"another program is listening at {path}; give --control another path")
    path.unlink()


def _only_running() -> Path:
    has_folder = hasattr(socket, "AF_UNIX") and _is_private(_folder())
    running = [path for path in sorted(_folder().glob("*.sock")) if _is_answered(path)] if has_folder else []
    if not running:
        raise NetcordError("no proxy is running. If one was started with --control PATH, give that here too.")
    if len(running) > 1:
        paths = "".join(f"\n  --control {path}" for path in running)
        raise NetcordError(f"{len(running)} proxies are running; choose one:{paths}")
    return running[0]
