"""Writing to the user: data to stdout, and everything else to stderr."""

from __future__ import annotations

import codecs
import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterable

from analyzer.languages.quoting import visible, visible_lines
from analyzer.output.style import DIM, YELLOW, Style

_LOOKALIKES = dict(zip("→←⇒✗✓·⋯─│┌┐└┘├┤┬┴┼×▶↳§▁▂▃▄▅▆▇█", "><>x+..-|+++++++++x>>S_.-=+*#@", strict=True))


def _plainer(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end]
    return "".join(_LOOKALIKES.get(one) or ascii(one)[1:-1] for one in text), error.end


codecs.register_error("netcord.plainer", _plainer)


def for_stdout(text: str) -> bytes:
    """The text in stdout's encoding, with plain stand-ins for the signs that it lacks."""
    return text.encode(getattr(sys.stdout, "encoding", None) or "utf-8", "netcord.plainer")


def write_data(data: bytes) -> None:
    if sys.stdout is None:
        raise BrokenPipeError
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def abandon_stdout() -> None:
    """Its reader has gone, as under `| head`. Keep the interpreter from complaining as it flushes."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def print_lines(lines: Iterable[str]) -> None:
    write_data(for_stdout("".join(f"{line}\n" for line in lines)))


def say_lines(lines: Iterable[str]) -> None:
    """Write lines that are already safe. A closed stderr is no reason to stop."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        Progress.clear()
        sys.stderr.write("".join(f"{line}\n" for line in lines))
        sys.stderr.flush()


def say(text: str) -> None:
    """On a terminal, prose is wrapped. An indented line is a command or a quotation, and stays whole."""
    style = Style.of(sys.stderr)
    for line in visible_lines(text).split("\n"):
        is_prose = style.terminal and not line.startswith(" ") and max(map(len, line.split(" "))) < 38
        say_lines(style.paragraph(line, "", "  ") if is_prose else [line])


def warn(text: str) -> None:
    style = Style.of(sys.stderr)
    say_lines(style.paragraph(visible(text), style.paint("warning: ", YELLOW), "  "))


class Progress:
    """A line on a terminal's stderr that says how far a long job has come."""

    _width = 0
    _WAIT, _REFRESH = 0.7, 0.2

    def __init__(self) -> None:
        self._style = Style.of(sys.stderr)
        self._due = time.monotonic() + self._WAIT

    def update(self, fraction: float | None, packets: int) -> None:
        self.show(lambda: f"reading: {'' if fraction is None else f'{fraction:4.0%} '}{packets:,} packets")

    def show(self, text: Callable[[], str]) -> None:
        if not self._style.terminal or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + self._REFRESH
        import shutil

        line = text()[: shutil.get_terminal_size().columns - 1]
        sys.stderr.write("\r" + self._style.paint(line.ljust(Progress._width), DIM))
        sys.stderr.flush()
        Progress._width = len(line)

    @classmethod
    def clear(cls) -> None:
        if width := cls._width:
            cls._width = 0
            sys.stderr.write(f"\r{' ' * width}\r")
            sys.stderr.flush()
