import io
import re

import pytest

from analyzer.output.folding import FoldingTimeline
from analyzer.output.style import Style, cells
from analyzer.output.timeline import Timeline
from tests.support.match import decode, decode_file
from tests.support.paths import SAMPLES
from tests.support.recorded import GREETINGS, conversation, rally


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    "name", ["wspong/remote-game", "panic/padded-reconnect", "sppbtp/nul-after-crlf-full-game"]
)
def test_it_fits_80_columns(name):
    timeline = Timeline(Style(colour=True, width=80), verbose=True, hex=True)
    assert 60 < max(map(cells, timeline.render(decode_file(SAMPLES / f"{name}.pcap")))) <= 80


def test_wide_characters_fit_too():
    events = decode(conversation([*GREETINGS, (0, f"MISS {'球' * 39}\r\n".encode())]))
    assert max(map(cells, Timeline(Style(width=60)).render(events))) <= 60


def test_folding_shows_a_sample_each_second_and_counts_the_rest():
    folding = FoldingTimeline(Timeline(Style()))
    text = "\n".join(folding.render(decode(conversation(rally(500)))) + folding.flush())
    assert text.count("BALL_UPDATE x=") == 10
    assert sum(map(int, re.findall(r"⋯ folded (\d+) BALL_UPDATE", text))) == 490


def test_folding_never_hides_a_new_finding():
    writes = rally(40)
    writes[20] = (0, b"\x84" + writes[20][1][1:])
    assert "[pong.reserved-bits]" in "".join(
        FoldingTimeline(Timeline(Style())).render(decode(conversation(writes)))
    )


def test_colour_is_for_terminals_that_want_it(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert Style.of(Terminal()).colour
    assert not Style.of(io.StringIO()).colour
    monkeypatch.setenv("NO_COLOR", "1")
    assert not Style.of(Terminal()).colour
    assert Style.of(io.StringIO(), "always").colour
