"""The page in a real browser. Any error in its console, or any request, fails the test that caused it."""

import pytest

from analyzer.analysis.referee import Referee
from analyzer.cli.main import main
from analyzer.report import limits
from analyzer.report.page import render
from analyzer.report.recording import ReportData
from analyzer.sessions.events import Interference
from tests.support.browser import chromium, needs_chromium
from tests.support.dialogue import START, Dialogue
from tests.support.match import Match, save
from tests.support.paths import SAMPLES
from tests.support.rally import FLAGS, Hit, Rally, call, capture, hit, name, packets

pytestmark = needs_chromium

# One write a second: x is 0 to 90, with a foul at 4 s and a warning at 9 s.
GAME = [("client" if x % 20 else "server", hit(x, spin=x % 3)) for x in range(0, 100, 10)]
GAME[3] = ("client", GAME[3][1] + call("foul"))
GAME[8] = ("server", GAME[8][1] + call("dawdle"))
PANIC = SAMPLES / "panic" / "padded-2p-game.pcap"
LONG = [("client", hit(x) + (call("foul") if x == 200 else b"")) for x in range(300)]
WHITE_AT = """(canvas, share) => canvas.getContext("2d")
    .getImageData(share * canvas.width, canvas.height / 2, 1, 1).data[0] > 200"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def show(browser):
    pages, trouble = [], []

    def opened(path, width=1300, link="", **options):
        page = browser.new_page(viewport={"width": width, "height": 900}, **options)
        pages.append(page)
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on(
            "request",
            lambda request: request.url.startswith((path.as_uri(), "data:")) or trouble.append(request.url),
        )
        page.goto(path.as_uri() + link)
        if options.get("java_script_enabled", True):
            page.wait_for_selector("body[data-ready]")
        page.trouble = trouble
        return page

    yield opened
    for page in pages:
        page.close()
    assert trouble == []


@pytest.fixture
def report(tmp_path):
    def written(*sessions, flags=(), source=None, file="game.pcapng"):
        source = source or capture(tmp_path / file, *sessions, every=1)
        assert main(["report", str(source), "-w", str(tmp_path / "out.html"), *FLAGS, *flags]) == 0
        return tmp_path / "out.html"

    return written


@pytest.fixture
def sample(tmp_path):
    def written(*arguments):
        assert main(["report", *map(str, arguments), "-w", str(tmp_path / "sample.html")]) == 0
        return tmp_path / "sample.html"

    return written


def captions(page):
    return page.locator("#boards figcaption span").all_text_contents()


def rows(page):
    return [text.strip() for text in page.locator("#messages .what").all_text_contents()]


def test_the_scrubber_its_marks_and_the_keys_move_through_the_match(show, report):
    page = show(report(GAME))
    assert captions(page)[0] == "x is 30", "it opens at the first error"
    page.locator("#scrubber").fill("7.5")
    assert captions(page)[0] == "x is 60"
    board = page.locator("#boards canvas")
    assert (board.evaluate(WHITE_AT, 0.62), board.evaluate(WHITE_AT, 0.32)) == (True, False)
    marks = page.locator("#marks button")
    assert marks.evaluate_all("all => all.map(one => [one.className, one.style.left])") == [
        ["error", "40%"],
        ["warning", "90%"],
    ]
    marks.last.click()
    assert captions(page)[0] == "x is 80"
    assert "rally.dawdle (server): a dawdle was called" in page.inner_text("#inspector")
    page.wait_for_selector("#inspector pre:has-text('0000 02 02')")
    page.keyboard.press("n")
    page.keyboard.press("ArrowRight")
    assert captions(page)[0] == "x is 40"
    page.locator(".finding.error .excerpt .row").first.click()
    assert captions(page)[0] == "x is 10"


def test_it_plays_to_the_end(show, report):
    page = show(report(GAME))
    page.select_option("#speed", "16")
    page.click("#play")
    page.wait_for_selector("#clock:has-text('10.00 / 10.00 s')")
    assert (captions(page)[0], page.inner_text("#play")) == ("x is 90", "Play")


def test_the_list_is_searched_by_sender_field_and_finding(show, report):
    page = show(report(GAME))
    page.fill("#search", "SERVER spin=2")
    assert rows(page) == ["HIT x=20 spin=2", "HIT x=80 spin=2"]
    assert page.inner_text("#matches") == "2 of 13 events"
    page.locator("#messages .row").first.click()
    assert captions(page)[0] == "x is 20"
    page.fill("#search", '"foul was"')
    assert rows(page) == ["CALL call=1 rally.foul"]
    page.fill("#search", "")
    page.check("#only-findings")
    assert len(rows(page)) == 2


def test_a_long_list_has_only_the_rows_in_sight(show, report):
    page = show(report([("client", hit(x)) for x in range(3000)]))
    page.locator("#messages").evaluate("list => list.scrollTop = list.scrollHeight")
    page.wait_for_selector("#messages .row:has-text('x=2999')")
    assert len(rows(page)) < 50


def test_plots_are_chosen_by_flag_and_on_the_page_and_a_point_leads_to_its_message(show, report):
    page = show(report(GAME, flags=["-e", "rally.spin"]))
    titles = page.locator("#plots strong")
    assert titles.all_text_contents() == ["spin"]
    page.click("#chooser button:text-is('x')")
    page.wait_for_selector("#plots strong:text-is('x')")
    page.click("#chooser button:text-is('spin')")
    assert titles.all_text_contents() == ["x"]
    paper = page.locator("#plots .paper")
    width = paper.bounding_box()["width"]
    # The last value is the highest, so its point is in the top right corner.
    paper.click(position={"x": width - 9, "y": 15})
    assert page.inner_text("#plots .tip") == "90 · client HIT at 10.000 s"
    assert captions(page)[0] == "x is 90"
    paper.drag_to(paper, source_position={"x": 100, "y": 50}, target_position={"x": 200, "y": 50})
    assert page.is_visible("#unzoom")


def test_the_sequence_diagram_points_from_sender_to_receiver(show, report):
    page = show(report([("client", hit(1)), ("server", hit(2))]))
    assert page.locator("#actors b").all_text_contents() == ["client", "server"]
    assert [text.strip() for text in page.locator(".arrow.leftward").all_text_contents()] == [
        "HIT x=2 spin=0"
    ]


def test_one_session_is_shown_at_a_time_starting_with_one_that_fails(show, report):
    page = show(report([("client", hit(1))], GAME))
    assert page.locator(".verdict h2:visible").all_text_contents() == ["The client is at fault."]
    page.click("#sessions a.pass")
    page.wait_for_selector("body[data-ready=session-0]")
    assert (captions(page)[0], rows(page)[1:], page.locator("#marks button").count()) == (
        "x is 1",
        ["HIT x=1 spin=0"],
        0,
    )


def test_text_from_the_wire_stays_text(show, report):
    player = "</script><b>\x1b[2J\x9b\u202e[/oops]=1+1<!--$script\t\n<img src=x>"
    shown = r"</script><b>\u001b[2J\u009b\u202e[/oops]=1+1<!--$script\t\n<img src=x>"
    path = report([("client", name(player)), ("server", hit(5))], file="<i>$title&amp;.pcap")
    page = show(path)
    for place in (
        ".verdict h2",
        ".story",
        ".peers",
        ".said",
        ".excerpt",
        "#boards",
        "#actors",
        "#inspector",
        "#messages",
    ):
        assert shown in page.text_content(place), place
    assert page.inner_text("h1") == "<i>$title&amp;.pcap"
    assert page.locator("img, h1 i, .verdict h2 b").count() == 0
    assert "</script><b>" not in path.read_text(encoding="utf-8")


def test_the_policy_stops_a_script_that_got_in(show, report):
    path = report(GAME)
    path.write_bytes(path.read_bytes().replace(b"<main>", b"<main><script>document.title='ran'</script>"))
    page = show(path)
    assert page.title() != "ran"
    assert "Content Security Policy" in page.trouble.pop()


def test_the_verdict_reads_without_scripts(show, report):
    page = show(report(GAME), java_script_enabled=False)
    text = page.inner_text("main")
    assert "The client is at fault." in text
    assert "§2.1: Nobody fouls." in text
    assert not page.is_visible("#play")


def test_both_sides_are_shown_once_the_proxy_has_told_them_different_things(show, tmp_path):
    talk = Dialogue("rally", extra=[Rally])
    talk.connect().client(hit(10), after=1).client(hit(20), after=1)
    talk.events[-1].proxy = Interference(["set"], ["set x = 80"], hit(80), Hit(x=80, spin=0))
    referee, recordings = Referee([Rally()]), ReportData()
    referee.add(talk.events)
    recordings.add(talk.events)
    recordings.finish()
    (tmp_path / "out.html").write_bytes(render("proxied", START, referee.verdict(), recordings))
    page = show(tmp_path / "out.html")
    page.locator("#scrubber").fill("1")
    assert captions(page)[::2] == ["x is 10"]
    page.locator("#scrubber").fill("2")
    assert captions(page)[::2] == ["x is 20", "x is 80"]
    assert page.locator("#boards h3").all_text_contents() == [
        "what the client was told",
        "what the server was told",
    ]
    assert "x=20 → 80" in page.inner_text("#inspector .proxy")


def test_past_the_limit_the_page_says_so_and_its_advice_gives_the_rest(show, report, monkeypatch):
    monkeypatch.setattr(limits, "EVENTS", 4)
    page = show(report(GAME))
    assert (rows(page)[-1], page.inner_text(".verdict h2")) == ("HIT x=20 spin=2", "The client is at fault.")
    assert "-Y 'no >= 5'" in page.inner_text("#overview .notice")
    assert rows(show(report(GAME, flags=["-Y", "no >= 5"])))[0] == "HIT x=30 spin=0"


def test_a_session_past_the_limit_has_its_verdict_alone(show, report, monkeypatch):
    monkeypatch.setattr(limits, "SESSIONS", 1)
    page = show(report(GAME, GAME))
    assert "-Y 'session >= 1'" in page.inner_text("#overview .notice")
    page.locator("#sessions a").last.click()
    page.wait_for_selector("body[data-ready=session-1]")
    assert (page.is_visible("#session-1 h2"), page.is_visible("#stage")) == (True, False)


def test_a_capture_with_no_game_gives_a_page_that_says_so(show, report):
    assert "nothing to judge" in show(report()).inner_text("#overview")


def test_the_theme_follows_the_system_and_the_button(show, report):
    page = show(report(GAME), color_scheme="dark")
    brightness = "body => Number(getComputedStyle(body).backgroundColor.match(/\\d+/))"
    assert page.locator("body").evaluate(brightness) < 50
    page.click("#theme")
    assert page.locator("body").evaluate(brightness) > 200


@pytest.mark.parametrize(
    ("protocol", "sample"),
    [
        ("pong", None),
        ("pacman", None),
        ("sppbtp", "lf-only-reconnecting-full-game"),
        ("panic", "padded-2p-game"),
        ("wspong", "remote-game"),
    ],
)
def test_each_protocol_is_drawn_and_fits_a_phone(show, tmp_path, protocol, sample):
    source = SAMPLES / protocol / f"{sample}.pcap"
    if sample is None:
        source = save(Match(protocol, duration=2).packets, tmp_path / "bots.pcapng")
    assert main(["report", str(source), "-w", str(tmp_path / "out.html")]) == 0
    page = show(tmp_path / "out.html", width=360)
    page.locator("#scrubber").evaluate("one => one.oninput({ target: { valueAsNumber: one.max / 2 } })")
    colours = """canvas => new Set(new Uint32Array(
        canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size"""
    assert page.locator("#boards canvas").evaluate(colours) > 3
    assert page.locator("#timing canvas").evaluate(colours) > 3
    assert page.is_visible("#sequence") == (protocol == "sppbtp")
    assert page.locator("html").evaluate("page => page.scrollWidth") <= 360


def is_on_screen(locator):
    return locator.evaluate(
        """one => { const { x, y, width, height } = one.getBoundingClientRect();
        return one.contains(document.elementFromPoint(x + width / 2, y + height / 2)); }"""
    )


def test_the_faulty_bytes_are_shown_without_scripts(show, sample):
    anatomy = show(sample(PANIC), java_script_enabled=False).locator(".finding.error .anatomy")
    assert anatomy.locator("figcaption").inner_text() == "Frame 7: GAME_STATE, 20 bytes"
    assert [" ".join(text.split()) for text in anatomy.locator(".faulty").all_inner_texts()] == [
        "3 ff padding: hex:ff should not be there",
        "4 01 00 player_id: 1 should be 00 01",
        "7 3f padding: hex:3f should not be there",
    ]
    assert "should be 01 01 01 00 01 03 00 00 00 01 00" in " ".join(anatomy.inner_text().split())


def test_it_opens_on_the_bytes_of_the_first_error_and_the_first_next_finding_is_that(show, sample):
    page = show(sample(PANIC))
    page.wait_for_selector("#inspector mark")
    assert page.locator("#inspector mark").all_inner_texts() == ["ff", "01", "00", "3f"]
    page.click("#next-finding")
    assert "Finding 1 of 5" in page.inner_text("#inspector")
    assert "panic.layout" in page.inner_text("#inspector")
    page.click("#next-finding")
    assert "panic.byte-order" in page.inner_text("#inspector")


def test_the_first_next_finding_passes_over_an_earlier_warning(show, report):
    page = show(report([("client", call("dawdle")), ("client", call("foul")), ("client", hit(1))]))
    page.keyboard.press("n")
    assert "rally.foul" in page.inner_text("#inspector")


def test_on_a_phone_rows_show_their_data_and_a_tap_shows_the_message_in_sight(show, sample):
    page = show(sample(PANIC), width=390)
    mark = page.locator("#marks button").first.bounding_box()
    assert min(mark["width"], mark["height"]) >= 44
    page.fill("#search", "CREATE_PIECE piece_id=4")
    row = page.locator("#messages .row").first
    assert row.evaluate("row => row.scrollHeight <= row.clientHeight && row.scrollWidth <= row.clientWidth")
    row.click()
    assert "piece_id=4" in page.inner_text("#inspector code")
    assert is_on_screen(page.locator("#inspector code")) and is_on_screen(row)
    page.click("#close-drawer")
    assert not is_on_screen(page.locator("#inspector code"))


def test_the_list_keeps_its_place_when_a_search_or_a_box_is_cleared(show, report):
    page = show(report(LONG))
    page.fill("#search", "x=250")
    page.locator("#messages .row").first.click()
    page.fill("#search", "")
    assert "HIT x=251 spin=0" in rows(page)
    page.check("#only-findings")
    page.locator("#messages .row").first.click()
    page.uncheck("#only-findings")
    assert "HIT x=201 spin=0" in rows(page)


def test_a_zoomed_plot_follows_the_moment(show, report):
    page = show(report(LONG))
    paper = page.locator("#plots .paper")
    paper.drag_to(paper, source_position={"x": 100, "y": 50}, target_position={"x": 200, "y": 50})
    page.locator("#scrubber").fill("280")
    needle = page.locator("#plots .needle").evaluate("one => parseFloat(one.style.left)")
    assert 58 <= needle <= paper.bounding_box()["width"]
    assert page.is_visible("#unzoom")


def test_a_search_for_a_field_means_that_field_and_that_number(show, report):
    page = show(report([("client", hit(12)), ("client", hit(120)), ("client", name("x"))]))
    for typed, found in [
        ("x=12", ["HIT x=12 spin=0"]),
        ("pin=0", []),
        ("name=x", ['NAME name="x"']),
        ("(", []),
    ]:
        page.fill("#search", typed)
        assert rows(page) == found


def test_a_search_finds_numbers_as_the_list_rounds_them_and_knows_the_roles(show, sample):
    page = show(sample(SAMPLES / "wspong" / "remote-game.pcap"))
    page.fill("#search", "POSITION_UPDATE")
    for row in rows(page)[:8]:
        page.fill("#search", row)
        assert row in rows(page)
    page = show(sample(PANIC))
    page.fill("#search", "player2 ACTION")
    assert set(page.locator("#messages .who").all_inner_texts()) == {"client2 player2"}


def test_a_filtered_report_keeps_its_marks_and_shows_the_message_that_is_clicked(show, report):
    page = show(report(GAME, flags=["-Y", "x >= 50"]))
    assert (len(rows(page)), page.locator("#marks button").count()) == (5, 2)
    page.click(".finding.error .culprit")
    assert (page.inner_text("#inspector code"), captions(page)[0]) == ("CALL call=1", "x is 30")
    page.locator(".finding.error .excerpt .row").first.click()
    assert page.inner_text("#inspector code") == "HIT x=10 spin=1"
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#inspector code") == "HIT x=50 spin=2"


def test_space_plays_from_where_the_page_is_and_a_click_on_a_row_pauses(show, report):
    page = show(report(LONG))
    page.select_option("#speed", "0.1")
    page.click("#forward")
    page.keyboard.press("Space")
    assert (page.inner_text("#play"), captions(page)[0]) == ("Pause", "x is 201")
    page.click("#messages .row:has-text('x=199')")
    assert (page.inner_text("#play"), captions(page)[0]) == ("Play", "x is 199")
    assert "Space play" in page.inner_text("#keys")
    fresh = show(report(LONG))
    fresh.select_option("#speed", "0.1")
    fresh.click("#play")
    assert captions(fresh)[0] == "x is 200"


def test_space_still_presses_a_button_that_was_reached_with_tab(show, report):
    page = show(report(GAME))
    page.click("#back")
    page.keyboard.press("Tab")
    page.keyboard.press("Space")
    assert (page.inner_text("#play"), page.inner_text("#inspector code")) == ("Play", "CALL call=1")


def test_a_link_to_a_missing_session_says_so(show, report):
    page = show(report(GAME), link="#session-7")
    assert page.inner_text("#missing") == "This report has no session 7. This is session 0."
    assert not show(report(GAME), link="#session-0").is_visible("#missing")


def test_tls_without_keys_says_what_is_needed(show, sample):
    text = show(sample(SAMPLES / "wspong" / "wss-tls13.pcap")).inner_text("#overview")
    assert "not decrypted: no key log was given" in text
    assert "--keylog" in text


def test_an_allowed_finding_is_nowhere_shown_as_an_error(show, report):
    page = show(report(GAME, flags=["--allow", "foul"]))
    page.click("#messages .row.allowed")
    assert page.inner_text("#inspector .remark").startswith("allowed error rally.foul")
    assert page.locator(".error").count() == 0


def test_a_session_recorded_long_after_the_first_counts_its_own_times(show, report, tmp_path):
    late = packets(GAME, host="10.9.9.9", start=1_766_000_000 + 400 * 86_400, every=1)
    both = save([*packets(GAME[:2], every=1), *late], tmp_path / "both.pcapng")
    page = show(report(source=both))
    assert "Its times count from 2027-01-21 19:33:20 UTC." in page.inner_text("#session-1")
    assert page.inner_text("#clock") == "4.00 / 10.00 s"
    assert page.inner_text("#session-1 .error .culprit .time") == "4.000"


def test_long_times_within_a_session_fit_their_column(show, report, tmp_path):
    page = show(report(source=capture(tmp_path / "slow.pcapng", GAME, every=4_000_000)))
    times = page.locator("#messages .time, #sequence .time, .excerpt .time")
    assert times.evaluate_all("all => all.every(one => one.scrollWidth <= one.clientWidth)")


def test_an_undeclared_game_is_drawn_moving_and_has_the_shown_sessions_bandwidth(show, sample):
    page = show(sample(SAMPLES / "json" / "arena.pcap"), width=390)
    canvas = page.locator("#boards canvas")
    before = canvas.evaluate("one => one.toDataURL()")
    page.locator("#scrubber").evaluate("one => one.oninput({ target: { valueAsNumber: one.max * 0.7 } })")
    assert canvas.evaluate("one => one.toDataURL()") != before
    assert captions(page)[0].startswith("players: ")
    assert "players.x" in page.locator(".bandwidth:visible").inner_text()
    assert page.locator("html").evaluate("page => page.scrollWidth") <= 390
