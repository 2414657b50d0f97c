import pytest

from analyzer.analysis.match import Match
from analyzer.sessions.events import Interference
from dissectors.toolkit import Picture, Shape
from tests.support.dialogue import Dialogue
from tests.support.rally import Hit, Rally, RallyView, hit


def folded(proxy=None):
    """The client hits to 10 and then to 20, which the proxy may meddle with."""
    talk, match = Dialogue("rally", extra=[Rally]), Match(Rally())
    talk.connect().client(hit(10)).client(hit(20))
    talk.events[-1].proxy = proxy
    for event in talk.events:
        match.add(event)
    return match


@pytest.mark.parametrize(
    ("proxy", "known"),
    [
        (Interference(["delay"], [], hit(20)), {None: 20}),
        (Interference(["set"], [], hit(80), Hit(x=80, spin=0)), {"client": 20, "server": 80}),
        (Interference(["drop"], [], None), {"client": 20, "server": 10}),
        (Interference(["inject"], [], hit(20)), {"client": 10, "server": 20}),
    ],
)
def test_each_side_knows_what_it_sent_and_was_told(proxy, known):
    assert {scene.side: scene.picture.shapes[-1].x for scene in folded(proxy).scenes()} == known


def test_shapes_that_lie_nowhere_are_left_out_and_labels_are_text(monkeypatch):
    shapes = [Shape("box", x, 0, 1, 1, label=7) for x in (float("nan"), 3, float("-inf"), 10**30)]
    monkeypatch.setattr(RallyView, "picture", lambda self: Picture(9, 9, shapes))
    assert folded().scenes()[0].picture.shapes == (Shape("box", 3, 0, 1, 1, label="7"),)


def test_a_view_that_raises_gives_way_to_the_latest_values(monkeypatch):
    monkeypatch.setattr(RallyView, "apply", lambda *arguments: 1 / 0)
    failure, latest = folded().scenes()[0].picture.captions
    assert "ZeroDivisionError" in failure.text
    assert latest.text == "client HIT x=20 spin=0"
