"""A user's own files may have the names of netcord's packages."""

import subprocess
import sys

import pytest

from tests.support.cli import ENVIRONMENT


def python(folder, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True, check=False)


@pytest.mark.parametrize("file", ["analyzer.py", "dissectors/__init__.py"])
def test_the_file_in_the_way_is_named(file, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("import netcord\n")
    named = f"{tmp_path / file.split('/')[0]} hides netcord's own package"
    assert f"ImportError: {named}" in python(tmp_path, "-c", "import netcord").stderr
    command = python(tmp_path, "-m", "netcord", "protocols", "pong")
    assert (command.returncode, command.stderr.startswith(f"netcord: {named}")) == (2, True)


def test_a_plain_folder_of_dissectors_is_not_in_the_way(tmp_path):
    (tmp_path / "dissectors").mkdir()
    (tmp_path / "dissectors" / "mine.py").touch()
    assert python(tmp_path, "-c", "import netcord").returncode == 0
