"""Runs tshark with a generated dissector."""

import os
import pwd
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest


def tshark(lua, capture, *arguments):
    """Its output for the bytes of a capture. Wireshark runs no Lua as root, so root runs it as `nobody`."""
    if not shutil.which("tshark") and not os.environ.get("CI"):
        pytest.skip("tshark isn't installed")
    nobody = pwd.getpwnam("nobody")
    user = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        for file, content in (("game.lua", lua.encode("ascii")), ("game.pcap", capture)):
            (folder / file).write_bytes(content)
            (folder / file).chmod(0o644)
        done = subprocess.run(
            ["tshark", "-n", "-X", "lua_script:game.lua", "-r", "game.pcap", *arguments],
            cwd=folder,
            env={"PATH": os.environ["PATH"], "HOME": name, "LC_ALL": "C.UTF-8"},
            capture_output=True,
            encoding="utf-8",
            check=False,
            **user,
        )
    assert done.returncode == 0 and "Lua" not in done.stderr, done.stderr
    return done.stdout


def columns(lua, capture, names, *arguments):
    """Every value of each field, in order, as tshark prints it."""
    fields = [word for name in [*names, "_ws.lua.error"] for word in ("-e", name)]
    rows = tshark(lua, capture, "-T", "fields", "-E", "aggregator=|", *fields, *arguments).splitlines()
    cells = [row.split("\t") for row in rows]
    assert not any(row[-1] for row in cells), tshark(lua, capture, "-V", "-Y", "_ws.lua.error", *arguments)
    return {
        name: [value for row in cells if row[index] for value in row[index].split("|")]
        for index, name in enumerate(names)
    }
