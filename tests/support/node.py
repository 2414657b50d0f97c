"""Running programs on the real Node libraries. .ci/run installs each folder of tests/node."""

import contextlib
import json
import os
import subprocess

import pytest

from tests.support.paths import ROOT


def node(packages, script):
    """The command that runs a script with one folder's packages. Without them, the test is skipped."""
    modules = ROOT / "tests/node" / packages / "node_modules"
    if not modules.is_dir():
        pytest.skip(f"run `npm install` in tests/node/{packages}")
    return ["env", f"NODE_PATH={modules}", "node", os.fspath(script)]


@contextlib.contextmanager
def serving(*command):
    """Yields the address of a server that begins by printing its port."""
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.kill()


def printed(*command):
    """The JSON that a program prints."""
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, timeout=60, check=True).stdout)
