from tests.support.cli import run
from tests.support.rally import FLAGS, call, capture, hit


def test_a_failing_game_is_reported_with_status_0(tmp_path):
    source = capture(tmp_path / "game.pcapng", [("client", hit() + call("foul"))])
    result = run("report", "-", "-w", tmp_path / "out.html", *FLAGS, stdin=source.read_bytes())
    assert (result.code, result.out) == (0, "")
    assert "1 error in 2 messages" in result.err
    assert "The client is at fault" in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_a_cut_capture_is_mentioned_without_its_folder(tmp_path):
    source = capture(tmp_path / "game.pcapng", [("client", hit())] * 3)
    source.write_bytes(source.read_bytes()[:-10])
    assert run("report", source, "-w", tmp_path / "out.html", *FLAGS).code == 0
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "game.pcapng is cut short" in page
    assert str(tmp_path) not in page


def test_mistakes_leave_the_capture_and_an_older_page_alone(tmp_path):
    source, page = capture(tmp_path / "game.pcapng", [("client", hit())]), tmp_path / "out.html"
    page.write_text("older")
    before = source.read_bytes()
    for arguments, advice in (
        ((source, "-w", source), "is an input"),
        ((source, "-w", page, "-e", "rally.spinn"), "Did you mean rally.spin?"),
        ((page.with_name("absent.pcap"), "-w", page), "no such file"),
    ):
        result = run("report", *arguments, *FLAGS)
        assert (result.code, advice in result.err) == (2, True), result.err
    assert (source.read_bytes(), page.read_text()) == (before, "older")
    assert sorted(tmp_path.iterdir()) == [source, page]


def test_a_view_that_fails_is_named_without_its_folder(tmp_path):
    mine = tmp_path / "mine.py"
    mine.write_text(
        "from netcord import Message, Protocol, UInt, View\n"
        "class One(Message):\n    n = UInt(bits=8)\n"
        "class Broken(View):\n    def apply(self, *_): 1 / 0\n    def picture(self): pass\n"
        "class Mine(Protocol):\n    name, messages, view = 'mine', [One], Broken\n"
    )
    source, page = capture(tmp_path / "game.pcapng", [("client", hit())]), tmp_path / "out.html"
    result = run("report", source, "-w", page, "--load", mine, "-p", "mine")
    assert (result.code, "messages: mine.py, line 5: ZeroDivisionError" in result.err) == (0, True)
    assert str(tmp_path) not in page.read_text(encoding="utf-8")
