"""A capture file in the viewer, as a user meets it."""

import pytest

from tests.support.cli import run
from tests.support.paths import SAMPLES
from tests.support.viewing import capture, piloted, viewing

# Events 1 to 3 open the game. Event N from 4 to 43 is a ball with x = 96 + N, sent N / 2 seconds in.
RALLY = [
    (0, 0, "00 00 00 00 00 2a"),
    (0.1, 1, "00 00 00 00 00 2b"),
    *((n / 2, 0, f"80 {96 + n:02x} 01 00 00 01 ff fd") for n in range(4, 44)),
]
HOSTILE = "\x1b[2J\u009b\u202e[/oops][good shot]=1+1"


@pytest.fixture
def rally(tmp_path):
    return capture(tmp_path / "rally.pcapng", RALLY)


@piloted
async def test_a_selected_field_lights_up_its_bytes_and_only_its_bits(rally):
    async with viewing(rally, protocol="pong") as user:
        await user.click("x=100", user.main.messages)
        await user.click("x: 100", user.main.fields)
        assert user.lit() == ["80 64·d", "0001100100"]
        await user.press("down", "down")
        assert user.lit() == ["01 00··", "0100000000"]
        await user.click("fd", user.main.bytes)
        assert user.lit() == ["ff fd··", "1111111111111101"]
        await user.press("right")
        assert user.browser.event.no == 5
        assert user.lit()[0] == "ff fd··"


@piloted
async def test_the_filter_completes_points_at_mistakes_and_narrows_the_list(rally):
    async with viewing(rally, (80, 24), protocol="pong") as user:
        await user.press("f", *"pong.po", "tab")
        assert user.main.filter.input.value == "pong.position"
        await user.enter("x > 1 && pong.vz > 1")
        _, typed, pointer, *rest = user.text().split("\n")
        assert pointer.index("^") == typed.index("pong.vz")
        assert "Did you mean pong.v" in pointer + rest[0]
        await user.enter("x in {101, 103}")
        await user.sees("2 shown")
        assert "BALL_UPDATE x=103" in user.text(user.main.messages)
        assert "BALL_UPDATE x=102" not in user.text(user.main.messages)
        assert user.browser.event.fields["x"] == 101
        await user.press("escape")
        await user.sees("BALL_UPDATE x=102")
        assert user.browser.event.fields["x"] == 101


@piloted
async def test_tab_goes_round_the_completions_and_escape_restores_the_filter(rally):
    async with viewing(rally, filter="x > 130", protocol="pong") as user:
        await user.press("f")
        user.main.filter.set_text("from == ")
        await user.press("tab")
        assert user.main.filter.input.value == "from == client"
        await user.press("tab")
        assert user.main.filter.input.value == "from == server"
        await user.press("escape")
        await user.sees("filter x > 130")
        await user.sees("9 shown")


@piloted
async def test_enter_on_a_field_offers_a_filter_for_its_value(rally):
    async with viewing(rally, protocol="pong") as user:
        await user.click("x=104", user.main.messages)
        await user.click("x: 104", user.main.fields)
        await user.press("enter")
        await user.sees("type == BALL_UPDATE && pong.x == 104")
        await user.press("enter")
        await user.sees("1 shown")


@piloted
async def test_search_finds_text_and_bytes_and_goes_round(rally):
    async with viewing(rally, protocol="pong") as user:
        await user.press("slash")
        await user.enter("X=13")
        assert user.browser.event.fields["x"] == 130
        await user.press("n")
        assert user.browser.event.fields["x"] == 131
        await user.press("N", "N")
        assert user.browser.event.fields["x"] == 139
        await user.press("slash")
        await user.enter("hex:00 2b")
        assert user.browser.event.no == 3
        await user.press("slash")
        await user.enter("[/nowhere]")
        await user.sees("Nothing listed has “[/nowhere]”")


@piloted
async def test_the_next_finding_is_one_key_away(tmp_path):
    faulty = [*RALLY[:9], (5.2, 0, "45 00 00 00"), *RALLY[9:]]
    async with viewing(capture(tmp_path / "c", faulty), protocol="pong") as user:
        for _ in range(10):
            await user.press("e")
            assert user.browser.event.findings
            if user.browser.event.no == 11:
                break
        await user.sees("[pong.reserved-bits]", user.main.fields)


@piloted
async def test_following_a_session_hides_the_others(tmp_path):
    other = [(seconds + 0.01, end, payload.replace("ff fd", "00 07")) for seconds, end, payload in RALLY]
    async with viewing(capture(tmp_path / "c", RALLY, other), protocol="pong") as user:
        await user.click("vy=7", user.main.messages)
        await user.press("s")
        await user.sees("session 1 · 43 shown")
        assert "vy=-3" not in user.text(user.main.messages)
        await user.press("s")
        await user.sees("vy=-3", user.main.messages)


@piloted
async def test_playing_stepping_and_seeking_move_through_the_match(rally):
    async with viewing(rally, protocol="pong") as user:
        await user.press("5")
        assert user.browser.event.no == 21
        await user.press("right_square_bracket", "left")
        assert user.browser.event.no == 30
        await user.press(*"+++++", "space")
        await user.sees("64×")
        await user.until(lambda: not user.browser.playback.is_playing)
        assert user.browser.event.no == 43
        await user.click("━", user.main.game)
        assert user.browser.event.no < 10


@piloted
async def test_a_copied_message_is_in_the_form_that_inject_takes(rally):
    async with viewing(rally, protocol="pong") as user:
        await user.press("down", "down", "down")
        await user.click("copy")
        assert user.app.clipboard == "BALL_UPDATE x=100 y=256 vx=1 vy=-3"
        await user.press("C")
        assert user.app.clipboard == "806401000001fffd"


@piloted
async def test_the_scrollbar_drags_the_list_and_leaves_the_selection(rally):
    async with viewing(rally, (80, 24), protocol="pong") as user:
        pane = user.main.messages
        await user.pilot.click(pane, offset=(pane.region.width - 1, pane.region.height - 1))
        await user.sees("BALL_UPDATE x=139", pane)
        assert user.browser.event.no == 1


@piloted
async def test_the_game_shows_the_match_at_the_selected_message():
    async with viewing(SAMPLES / "sppbtp" / "nul-after-crlf-full-game.pcap", (80, 24)) as user:
        await user.click("SERV", user.main.messages)
        await user.sees("alice 0  bob 0  balls left: 3", user.main.game)
        await user.press("down")
        await user.sees("alice 1  bob 0  balls left: 2", user.main.game)
        await user.press("g")
        await user.until(lambda: "Messages" not in user.text() and "alice 1" in user.text())
        await user.press("escape", "up")
        await user.sees("alice 0  bob 0", user.main.game)
        assert "? help  q quit" in user.text()
        await user.press("question_mark")
        await user.sees("Fold routine updates")


@piloted
async def test_text_from_the_wire_is_shown_and_never_obeyed(tmp_path):
    lines = [
        (0, 1, b"HELO 1.0 50 16 [/b]\x1b[2J\r\n"),
        (1, 0, b"NAME 1.0 [red]bob\r\n"),
        (2, 1, b"SERV 3\r\n"),
        (3, 0, f"MISS {HOSTILE}\r\n".encode()),
    ]
    async with viewing(capture(tmp_path / "[bold]c", lines), (200, 50), protocol="sppbtp") as user:
        await user.click("MISS", user.main.messages)
        await user.press("c")
        await user.sees("Copied MISS")
        for pane in (user.main.messages, user.main.fields, user.main.game):
            assert "\\u001b[2J" in user.text(pane)
            assert "[/oops][good shot]=1+1" in user.text(pane)
        assert "[red]bob" in user.text(user.main.game)
        assert "[bold]c" in user.text()
        assert user.text().replace("\n", "").isprintable()


@piloted
async def test_a_capture_with_no_game_says_what_it_holds(tmp_path):
    path = capture(tmp_path / "c", [(0, 0, b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")])
    async with viewing(path, (80, 24)) as user:
        await user.sees("No game found")
        await user.press(
            "down", "end", "space", "e", "s", "u", "c", "5", "right", "tab", "down", "enter", "z"
        )
        assert user.app.is_running


@piloted
async def test_any_size_of_terminal_can_be_drawn(rally):
    async with viewing(rally, protocol="pong") as user:
        await user.press("5", "tab")
        for size in ((1, 1), (9, 5), (30, 9), (20, 60), (250, 7), (80, 24)):
            await user.pilot.resize_terminal(*size)
            await user.press("right")
        await user.sees("x: 123")


@piloted
async def test_it_goes_to_a_frame_an_event_or_a_time(rally):
    async with viewing(rally, (80, 24), protocol="pong") as user:
        for typed, no in [("frame 26", 24), ("#26", 26), ("10s", 20), ("2,000", 43)]:
            await user.press(":")
            await user.enter(typed)
            assert user.browser.event.no == no
        await user.sees("There is no event for frame 2000")
        await user.press(":")
        await user.enter("soon")
        await user.sees("Give a frame as 26")


@piloted
async def test_a_small_list_has_a_header_names_and_the_time_since_the_line_above(rally):
    async with viewing(rally, (80, 24), filter="x in {101, 104}", protocol="pong") as user:
        lines = [" ".join(line.split()) for line in user.text(user.main.messages).split("\n")]
        assert lines[1] == "frame time delta message"
        assert lines[3] == "10 4.000 1.500 → BALL_UPDATE x=104 y=256 vx=1 vy=-3"
        await user.press(">")
        assert "1.500 → …256 vx=1" in user.text(user.main.messages)
        height = user.main.messages.size.height
        await user.press("<", "}")
        await user.until(lambda: user.main.messages.size.height > height)
        await user.sees("→ BALL_UPDATE x=104")


@piloted
async def test_the_listed_events_are_saved_and_the_capture_is_never_written_over(rally, tmp_path):
    async with viewing(rally, filter="x > 137", protocol="pong") as user:
        for name in ("out.jsonl", "out.txt"):
            await user.press("w")
            await user.enter(str(tmp_path / name))
            await user.until((tmp_path / name).exists)
        copy = tmp_path / "copy.dat"
        copy.write_bytes(rally.read_bytes())
        await user.press("w")
        await user.enter(str(copy))
        await user.sees("is a capture")
    reading = ("read", rally, "-p", "pong", "-Y", "x > 137")
    assert (tmp_path / "out.jsonl").read_text() == run(*reading, "--format", "jsonl").out
    assert (tmp_path / "out.txt").read_text() == run(*reading).out


@piloted
async def test_the_verdict_is_that_of_check():
    async with viewing(SAMPLES / "pong" / "client-bug.pcapng", (80, 24)) as user:
        await user.press("v")
        await user.sees("FAIL: 1 error in")
        await user.sees("The client (player1) is at fault.")


@piloted
async def test_an_undeclared_game_has_a_hint_that_matches_a_picture_and_its_bandwidth():
    async with viewing(SAMPLES / "json" / "arena.pcap") as user:
        await user.press("5")
        await user.sees("x → ", user.main.game)
        await user.press("b")
        await user.sees("players.x")
        await user.sees("+ headers")
        await user.press("escape", "f")
        await user.enter(user.main.filter.input.placeholder.partition(": ")[2])
        assert len(user.browser.history.listing) > 5


@piloted
async def test_the_top_line_says_who_left_the_game():
    async with viewing(SAMPLES / "sppbtp" / "server-dies.pcapng") as user:
        assert "server left mid-game" in user.text().split("\n")[0]
        await user.press("e")
        assert "session.abandoned" in user.text()
