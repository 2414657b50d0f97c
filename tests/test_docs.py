import re

import pytest

from docs.generate import regenerate
from tests.support.manual import blocks, run_page
from tests.support.paths import ROOT

PAGES = {
    str(page.relative_to(ROOT)): page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
WITH_COMMANDS = [
    name
    for name, page in PAGES.items()
    if any(language in ("console", "python", "sh", "bash") for language, _, _ in blocks(page.read_text()))
]


@pytest.mark.timeout(300)
@pytest.mark.parametrize("name", WITH_COMMANDS)
def test_commands_do_what_the_page_shows(name, tmp_path):
    assert run_page(PAGES[name].read_text(), tmp_path)


def test_a_page_that_shows_the_wrong_output_fails(tmp_path):
    with pytest.raises(AssertionError, match="lacks '41000006'"):
        run_page(
            "```console\n$ netcord encode pong BAT_UPDATE position=256 velocity=5\n41000006\n```", tmp_path
        )


@pytest.mark.parametrize(("game", "comment"), [("pong/client-bug", ""), ("pong/bots", "  # exits with 1")])
def test_a_page_that_states_the_wrong_status_fails(game, comment, tmp_path):
    with pytest.raises(AssertionError, match="exit status"):
        run_page(f"```console\n$ netcord check captures/{game}.pcapng{comment}\n```", tmp_path)


@pytest.mark.parametrize("name", PAGES)
def test_generated_tables_are_current(name):
    text = PAGES[name].read_text()
    assert regenerate(text) == text, "run python docs/generate.py"


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]
