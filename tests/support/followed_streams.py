"""A capture's TCP streams as tshark reassembles them: an input that owes nothing to our own reader."""

import shutil
import subprocess

import pytest


def followed_stream(path, number=0):
    """The (end, bytes) chunks of one connection, where end 0 spoke first."""
    if not shutil.which("tshark") or not path.exists():
        pytest.skip(f"needs tshark and {path.name}")
    command = ["tshark", "-nq", "-r", str(path), "-z", f"follow,tcp,raw,{number}"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    start = next(index for index, line in enumerate(lines) if line.startswith("Node 1:")) + 1
    return [(int(line[0] == "\t"), bytes.fromhex(line)) for line in lines[start:-1]]
