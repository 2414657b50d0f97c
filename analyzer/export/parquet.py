"""One capture as one Parquet file, with a row for each event and a column for each key of its record."""

from __future__ import annotations

import glob
import hashlib
import importlib.metadata
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import zstandard

from analyzer.languages.filters import parse_filter
from analyzer.languages.json_form import plain
from analyzer.languages.vocabulary import Vocabulary
from analyzer.output.files import cleaning_up, output_file
from analyzer.output.records import json_lines
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from analyzer.user_code import describe_failure
from dissectors.toolkit import NetcordError

if TYPE_CHECKING:
    import duckdb

# Every file has every column, so that any set of them reads as one table. For the same reason `fields`
# is JSON: its keys and their types differ from one message to the next.
COLUMNS = {
    "kind": "VARCHAR",
    "no": "BIGINT",
    "time": "DOUBLE",
    **dict.fromkeys(("frame", "conn", "session"), "BIGINT"),
    **dict.fromkeys(("protocol", "transport", "over"), "VARCHAR"),
    "layers": "VARCHAR[]",
    "channel": "BIGINT",
    "reliable": "BOOLEAN",
    **dict.fromkeys(("src", "dst", "from", "role", "dialect", "type"), "VARCHAR"),
    "fields": "JSON",
    "raw": "VARCHAR",
    "length": "BIGINT",
    "how": "VARCHAR",
    "findings": "STRUCT(rule VARCHAR, level VARCHAR, peer VARCHAR, text VARCHAR, field VARCHAR)[]",
    "lapses": "STRUCT(rule VARCHAR, peer VARCHAR, text VARCHAR, reason VARCHAR)[]",
    "proxy": "STRUCT(actions VARCHAR[], rules VARCHAR[], raw VARCHAR, fields JSON, notes VARCHAR[])",
}
_STAMP = "netcord.source"
_DUCKDB: dict[str, str | bool | int | float | list[str]] = {
    "threads": 1,
    "autoinstall_known_extensions": False,
}


@dataclass(frozen=True)
class Task:
    """All that another process needs, so its paths are absolute."""

    name: str
    """The capture as the user named it, for the `file` column."""
    source: Path
    folder: Path
    decoding: Decoding
    filter: str = ""
    loaded: str = ""
    """A digest that changes with any file that the decoding reads."""

    @property
    def target(self) -> Path:
        """Captures in different folders often share a name, so a digest of the path sets them apart."""
        stem = plain(self.source.name.partition(".pcap")[0])[:60]
        # Spark passes over files that begin with a dot or an underscore.
        stem = "".join(one if one.isalnum() or one in "-_." else "_" for one in stem).lstrip("._")
        return self.folder / f"{stem}-{hashlib.sha256(bytes(self.source)).hexdigest()[:10]}.parquet"

    def stamp(self) -> str:
        """It changes with anything that would change the rows."""
        version = importlib.metadata.version("netcord")
        recipe = (version, COLUMNS, self.decoding, self.filter, self.loaded, file_state(self.source))
        return hashlib.sha256(ascii(recipe).encode()).hexdigest()


def file_state(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass
class ExportResult:
    rows: int = 0
    was_done: bool = False
    """Whether an earlier run had written the same rows."""
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)


def export(task: Task, progress: Callable[[float | None, int], None] | None = None) -> ExportResult:
    """It raises nothing for a bad capture, so that the others go on."""
    import duckdb

    outcome = ExportResult()
    scratch = Path(tempfile.mkdtemp(prefix="netcord-"))
    try:
        with (
            cleaning_up(partial(shutil.rmtree, scratch, ignore_errors=True)),
            duckdb.connect(config={**_DUCKDB, "temp_directory": str(scratch)}) as database,
        ):
            stamp = task.stamp()
            outcome.was_done = _stamp_of(task.target, database) == stamp
            if not outcome.was_done:
                longest = _write_records(task, scratch / "records.zst", outcome, progress)
                _convert(task, scratch, longest, stamp, database)
    except OSError as error:
        outcome.failure = error.strerror or str(error)
    except Exception as error:
        outcome.failure = describe_failure(error)
    return outcome


def _stamp_of(target: Path, database: duckdb.DuckDBPyConnection) -> str | None:
    import duckdb

    if not target.is_file():
        return None
    query = "SELECT decode(value) FROM parquet_kv_metadata(?) WHERE decode(key) = ?"
    try:
        row = database.execute(query, [glob.escape(str(target)), _STAMP]).fetchone()
    except duckdb.Error:
        return None
    return row[0] if row else None


def _write_records(
    task: Task, path: Path, outcome: ExportResult, progress: Callable[[float | None, int], None] | None
) -> int:
    """Returns a size that no line exceeds."""
    settings = task.decoding.settings()
    vocabulary = Vocabulary(settings.registry if task.filter else (), settings.forced)
    matches = parse_filter(task.filter, vocabulary).matches
    pipeline = Pipeline(settings, outcome.warnings.append)
    capture = pipeline.open([str(task.source)])
    longest = 0
    with zstandard.open(path, "wb", zstandard.ZstdCompressor(level=1)) as file:
        for batch in pipeline.run(capture):
            events = list(filter(matches, batch)) if task.filter else batch
            lines = json_lines(events)
            file.write(lines)
            longest = max(longest, len(lines))
            outcome.rows += len(events)
            if progress:
                progress(capture.progress, pipeline.flows.packets)
    if not pipeline.engine.games.count and not outcome.rows:
        outcome.warnings.append("no game was found. `netcord read` says what the capture holds")
    return longest


def _convert(
    task: Task, scratch: Path, longest: int, stamp: str, database: duckdb.DuckDBPyConnection
) -> None:
    import duckdb

    columns = ", ".join(f"'{name}': '{kind}'" for name, kind in COLUMNS.items())
    rows = (
        f"SELECT $name AS file, * FROM read_json($records, format='newline_delimited', compression='zstd', "
        f"columns={{{columns}}}, maximum_object_size={longest + 1024})"
    )
    # A row group is held in memory until it is full.
    options = f"FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 10240, KV_METADATA {{'{_STAMP}': '{stamp}'}}"
    table = str(scratch / "table.parquet")
    try:
        database.execute(
            f"COPY ({rows}) TO '{table.replace(chr(39), chr(39) * 2)}' ({options})",
            {"name": plain(task.name), "records": str(scratch / "records.zst")},
        )
    except duckdb.Error as error:
        raise NetcordError(f"DuckDB could not write it: {str(error).splitlines()[0][:300]}") from None
    with Path(table).open("rb") as done, output_file(str(task.target), [str(task.source)]) as file:
        shutil.copyfileobj(done, file)
