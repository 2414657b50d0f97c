"""Runs the real command in a process of its own."""

import json
import os
import subprocess
import sys
from typing import NamedTuple

from tests.support.paths import ROOT

NETCORD = [sys.executable, "-m", "analyzer.cli.main"]
ENVIRONMENT = {
    **{
        name: value
        for name, value in os.environ.items()
        if name not in ("COLUMNS", "SSLKEYLOGFILE", "NO_COLOR", "PYTHONDONTWRITEBYTECODE")
    },
    "PYTHONPATH": str(ROOT),
}


class Result(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.split("\n") if line]


def run(*arguments, stdin=b"", cwd=ROOT, timeout=90, **environment):
    done = subprocess.run(
        [*NETCORD, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        cwd=cwd,
        env={**ENVIRONMENT, **environment},
        timeout=timeout,
        check=False,
    )
    result = Result(done.returncode, done.stdout.decode(), done.stderr.decode())
    assert "Traceback" not in result.err, result.err
    return result
