"""Text files as people save them: any usual encoding, with or without a BOM, and any line ending."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from analyzer import inputs
from dissectors.toolkit import NetcordError

MAX_TEXT_FILE_BYTES = 256 << 20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def expand_home(name: str | Path) -> Path:
    """As in a shell, a `~` that names nobody's home is a plain character."""
    return Path(os.path.expanduser(name))  # noqa: PTH111 (pathlib raises instead)


def read_bytes(path: str | os.PathLike[str], what: str) -> bytes:
    """The whole of a text file. `what` names it in an error, as in "key log"."""
    inputs.note(path)
    try:
        with Path(path).open("rb") as file:
            data = bytearray()
            while len(data) <= MAX_TEXT_FILE_BYTES and (block := file.read(1 << 20)):
                data += block
    except FileNotFoundError:
        raise NetcordError(f"the {what} {path} doesn't exist. Check the path.") from None
    except OSError as error:
        cause = "it is a folder" if Path(path).is_dir() else error.strerror
        raise NetcordError(f"can't read the {what} {path}: {cause}.") from None
    if len(data) > MAX_TEXT_FILE_BYTES:
        raise NetcordError(
            f"the {what} {path} is larger than {MAX_TEXT_FILE_BYTES >> 20} MiB. Keep only the lines you need."
        )
    return bytes(data)


def read_text(path: str | os.PathLike[str], what: str) -> str:
    return decode_text(read_bytes(path, what))


def decode_text(data: bytes) -> str:
    """The text, with LF line ends and no byte order mark."""
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n")
    # Files that were joined have a mark at the start of each.
    return text.removeprefix("\ufeff").replace("\n\ufeff", "\n")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) * 8 > len(data):
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
