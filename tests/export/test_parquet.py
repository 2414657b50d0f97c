import json
import os
import shutil
import signal
import subprocess
import sys
import time

import duckdb
import pytest

import netcord
from analyzer.export import batch
from analyzer.export.parquet import export
from analyzer.extras import require
from analyzer.output.records import record
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from tests.support.cli import ENVIRONMENT, NETCORD, run
from tests.support.paths import ROOT, SAMPLES
from tests.support.recorded import conversation, rally, saved

PONG = SAMPLES / "pong" / "client-bug.pcapng"
SPPBTP = SAMPLES / "sppbtp" / "crlf-clean-full-game.pcap"
GAME = """
from netcord import Message, Protocol, Tag
from netcord.advanced import lazy

class Jump(Message):
    kind = Tag(b"JUMP")

class Hop(Protocol):
    name = "hop"
    messages = [Jump]
"""
LAZY_GAME = GAME + '    session = lazy("part:Session")'


def query(folder, what, rest=""):
    return duckdb.sql(f"SELECT {what} FROM '{folder}/*.parquet' {rest}").fetchall()


def without_nulls(value):
    if isinstance(value, dict):
        return {
            key: json.loads(item) if key == "fields" else without_nulls(item)
            for key, item in value.items()
            if item is not None
        }
    return [without_nulls(item) for item in value] if isinstance(value, list) else value


def test_the_rows_hold_all_that_the_records_do(tmp_path):
    # The released recordings were made by the proxy, so they have its column too.
    tasks = batch.plan([str(SAMPLES), str(ROOT / "tests" / "released")], str(tmp_path), Decoding(), "")
    keys = set()
    for task in {task.source.parent: task for task in tasks}.values():
        assert export(task).failure is None
        pipeline = Pipeline(Decoding().settings(), print)
        records = [record(one) for events in pipeline.run(pipeline.open([task.name])) for one in events]
        table = duckdb.sql(f"FROM '{task.target}'")
        rows = [without_nulls(dict(zip(table.columns, row, strict=True))) for row in table.fetchall()]
        assert rows == [
            {"file": task.name, **{k: v for k, v in one.items() if v is not None}} for one in records
        ]
        keys.update(*rows)
    assert {"fields", "proxy", "layers", "how"} <= keys


def test_a_bad_file_stops_nothing_and_a_rerun_does_only_what_is_left(tmp_path):
    for folder, source in (("a", PONG), ("b [it's]", SPPBTP)):
        (tmp_path / "in" / folder).mkdir(parents=True)
        shutil.copy(source, tmp_path / "in" / folder / "game.pcap")
    (tmp_path / "in" / "bad.pcap").write_text("no capture")
    (tmp_path / "in" / "notes.txt").write_text("no capture, and not named like one")
    first = run("export", "parquet", "in", "-w", "out", "--jobs", 2, cwd=tmp_path)
    assert (first.code, "bad.pcap failed" in first.err, "notes" in first.err) == (2, True, False)
    assert query(tmp_path / "out", "file, count(*), min(no), min(conn)", "GROUP BY file ORDER BY file") == [
        ("in/a/game.pcap", len(list(netcord.read(PONG))), 1, 0),
        ("in/b [it's]/game.pcap", len(list(netcord.read(SPPBTP))), 1, 0),
    ]
    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "out").iterdir()}
    shutil.copy(SPPBTP, tmp_path / "in" / "bad.pcap")
    second = run("export", "parquet", "in", "in/a/game.pcap", "-w", "out", cwd=tmp_path)
    assert (second.code, "of 1 capture to out; 2 already done" in second.err) == (0, True)
    assert written == {path: path.stat().st_mtime_ns for path in written}
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_a_changed_capture_or_filter_or_a_damaged_table_is_done_again(tmp_path):
    def rows(filter=""):
        (task,) = batch.plan([str(capture)], str(tmp_path), Decoding(), filter)
        outcome = export(task)
        assert outcome.failure is None
        return None if outcome.was_done else outcome.rows

    capture = saved(tmp_path, conversation(rally(20)))
    before = rows()
    assert rows() is None
    saved(tmp_path, conversation(rally(30)))
    assert rows() == before + 10
    assert [rows("type == INIT"), rows("type == INIT")] == [2, None]
    next(tmp_path.glob("*.parquet")).write_bytes(b"PAR1")
    assert rows("type == INIT") == 2


@pytest.mark.parametrize(
    ("loaded", "text", "other"),
    [
        ("game.proto", 'syntax = "proto3"; import "part.proto"; message Move { int32 x = 1; }', "part.proto"),
        ("project.godot", "config_version=5", "player.gd"),
        ("game.py", "import part\n" + GAME, "part.py"),
        ("game.py", LAZY_GAME, "part.py"),
    ],
    ids=["import", "script", "module", "referee"],
)
def test_a_change_in_what_a_loaded_file_reads_is_done_again(tmp_path, loaded, text, other):
    def was_done():
        done = run("export", "parquet", PONG, "--load", loaded, "-w", "out", cwd=tmp_path)
        assert done.code == 0, done.err
        return "1 already done" in done.err

    (tmp_path / loaded).write_text(text)
    part = "from netcord import Session" if text == LAZY_GAME else ""
    (tmp_path / other).write_text(part)
    assert [was_done(), was_done()] == [False, True]
    (tmp_path / other).write_text(part + "\n")
    assert not was_done()


def test_a_bundled_file_is_loaded_by_its_name(tmp_path):
    (task,) = batch.plan([str(PONG)], str(tmp_path), Decoding(load=["minecraft"]), "")
    assert export(task).rows == len(list(netcord.read(PONG)))


@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_stopping_leaves_no_part_file_and_no_process(tmp_path, number, jobs):
    # Nothing ever writes to these, so the export is under way for as long as the test needs.
    for name in "ab":
        os.mkfifo(tmp_path / f"{name}.pcap")
    (tmp_path / "scratch").mkdir()
    process = subprocess.Popen(
        [*NETCORD, "export", "parquet", "a.pcap", "b.pcap", "-w", "out", "--jobs", jobs],
        cwd=tmp_path,
        env={**ENVIRONMENT, "TMPDIR": str(tmp_path / "scratch")},
        stderr=subprocess.PIPE,
    )
    try:
        with (tmp_path / "a.pcap").open("wb"):
            while len(list((tmp_path / "scratch").glob("*/records.zst"))) < int(jobs):
                time.sleep(0.02)
            process.send_signal(number)
            # The pipe stays open for as long as any worker lives.
            assert b"Traceback" not in process.communicate(timeout=60)[1]
    finally:
        process.kill()
    assert [*(tmp_path / "out").iterdir(), *(tmp_path / "scratch").iterdir()] == []


def test_a_dask_cluster_writes_the_same_rows(tmp_path):
    from distributed import LocalCluster

    assert run("export", "parquet", PONG, SPPBTP, "-w", tmp_path / "here").code == 0
    nowhere = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    options = {
        "protocol": "tcp://",
        "processes": False,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with LocalCluster(
        n_workers=2, threads_per_worker=1, local_directory=tmp_path, **nowhere, **options
    ) as cluster:
        address = cluster.scheduler_address
        done = run(
            "export",
            "parquet",
            PONG,
            "missing.pcap",
            SPPBTP,
            "-w",
            "there",
            "--scheduler",
            address,
            cwd=tmp_path,
        )
    assert (done.code, "missing.pcap failed: No such file" in done.err) == (2, True)
    here, there = (query(tmp_path / name, "*", "ORDER BY file, no") for name in ("here", "there"))
    assert here == there != []


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["parquet", PONG], "add -w FOLDER"),
        (["parquet", PONG, "-w", SPPBTP], "is a capture, and would be lost"),
        (["parquet", PONG, "-w", "out", "-Y", "pong.x >"], "pong.x >"),
        (["parquet", "-", "-w", "out"], "not stdin"),
        (["lua", "pong", "--jobs", "2"], "--jobs is for export parquet"),
    ],
)
def test_mistakes_are_told_before_anything_is_written(tmp_path, arguments, said):
    done = run("export", *arguments, cwd=tmp_path)
    assert (done.code, said in done.err, list(tmp_path.iterdir())) == (2, True, [])


def test_a_missing_extra_gives_the_command_that_installs_it():
    with pytest.raises(netcord.NetcordError) as refusal:
        require("no_such_module", "dask[distributed]", "cluster", "--scheduler")
    assert str(refusal.value).endswith(f"{sys.executable} -m pip install 'dask[distributed]'")


def test_an_environment_with_no_pip_gets_the_command_of_uv(monkeypatch):
    monkeypatch.setitem(sys.modules, "pip", None)
    with pytest.raises(netcord.NetcordError, match=r"uv pip install --python \S+ duckdb$"):
        require("no_such_module", "duckdb", "parquet", "export parquet")
