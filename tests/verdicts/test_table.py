"""Lawful matches give no error, and each planted bug gives one finding, charged to the peer that has it.

Each game's rows are in the file GAME_rows.py beside this one.
"""

from importlib import import_module
from pathlib import Path

import pytest

FILES = sorted(Path(__file__).parent.glob("*_rows.py"))
ROWS = [row for path in FILES for row in import_module(f"tests.verdicts.{path.stem}").ROWS]


@pytest.mark.parametrize("row", [row for row in ROWS if not row.finding], ids=str)
def test_lawful_peers_get_no_error_and_finish_their_game(row):
    found = [finding for finding, _ in row.findings()]
    assert [one for one in found if one.level == "error" or one.rule.startswith("session.")] == []


@pytest.mark.parametrize("row", [row for row in ROWS if row.finding], ids=str)
def test_a_planted_bug_is_one_finding_for_its_peer(row):
    rules, culprit = row.finding[0].split(), row.finding[1]
    # A bug may also end or stall the game, which is said besides.
    found = [
        (finding, name)
        for finding, name in row.findings()
        if finding.rule in rules or (finding.level != "note" and not finding.rule.startswith("session."))
    ]
    assert [(finding.rule, name) for finding, name in found] in [[(rule, culprit)] for rule in rules]
    assert row.words in found[0][0].text
