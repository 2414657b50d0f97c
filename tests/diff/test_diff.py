import pytest

from analyzer.cli.main import main
from tests.support.cli import Result
from tests.support.match import save
from tests.support.paths import SAMPLES
from tests.support.scripted_captures import ball, game, packets

PONG = ("-p", "pong")


@pytest.fixture
def diff(tmp_path, capfd):
    def run(first, second, *flags):
        paths = [str(save(one, tmp_path / name)) for one, name in ((first, "a"), (second, "b"))]
        return Result(main(["diff", *paths, *flags]), *capfd.readouterr())

    return run


def test_timing_interleaving_segments_ports_and_volatile_fields_do_not_count(diff):
    said = game(randoms=(7, 9))
    stream = "".join(data for end, data in said if end == 0)
    recut = [(0, stream[at : at + 10]) for at in range(0, len(stream), 10)]
    other = packets([one for one in said if one[0] == 1] + recut, port=50123, step=0.3)
    assert diff(packets(game()), other, *PONG) == (0, "no difference in 62 messages\n", "")


def test_the_first_difference_is_shown_in_context(diff):
    bad = game()
    bad[10], bad[21] = (0, ball(104, 300)), (1, "41010005")
    code, out, _ = diff(packets(game()), packets(bad), *PONG)
    lines = out.splitlines()
    assert code == 1
    assert lines[3] == "first difference: pong session 0, connection 0, from the client"
    assert lines[5].endswith("client  BALL_UPDATE x=103 y=256 vx=5 vy=-3")
    assert " ".join(lines[7].split()) == "- #12 0.220 client BALL_UPDATE x=104 y=256 vx=5 vy=-3"
    assert lines[9:] == [
        "  y is 300, not 256",
        "",
        "2 differences; 60 messages alike",
        "  client BALL_UPDATE: 1 changed (y)",
        "  server BAT_UPDATE: 1 changed (position)",
    ]


def test_a_dropped_message_is_the_only_difference(diff):
    code, out, _ = diff(packets(game()), packets(game()[:10] + game()[11:]), *PONG)
    assert code == 1
    assert "1 difference; 61 messages alike\n  client BALL_UPDATE: 1 missing\n" in out


@pytest.mark.parametrize(
    ("flags", "code"),
    [
        (["--ignore", "y"], 0),
        (["--ignore", "pong.y"], 0),
        (["--ignore", "ball_update.Y"], 0),
        (["--ignore", "x,y"], 0),
        (["--ignore", "BALL_UPDATE"], 0),
        (["--ignore", "routine"], 0),
        (["-Y", "from == server"], 0),
        (["--ignore", "x"], 1),
        (["--ignore", "BAT_UPDATE"], 1),
        (["--ignore", "vyy"], 2),
        (["-Y", "x > 5000"], 2),
    ],
)
def test_what_is_ignored_does_not_count(diff, flags, code):
    assert (
        diff(packets(game()), packets([*game()[:10], (0, ball(104, 9)), *game()[11:]]), *PONG, *flags).code
        == code
    )


def test_a_field_and_a_type_of_one_name_are_told_apart_by_case(diff):
    def run(name, version="1.0"):
        return packets([(1, b"HELO 1.0 50 16 ann\r\n"), (0, f"NAME {version} {name}\r\n".encode())])

    assert diff(run("bo"), run("cy"), "--ignore", "name").code == 0
    assert diff(run("bo"), run("cy", "1.1"), "--ignore", "name").code == 1
    assert diff(run("bo"), run("cy", "1.1"), "--ignore", "NAME").code == 0


def test_a_reserved_bit_is_a_difference_though_no_field_shows_it(diff):
    code, out, _ = diff(packets(game()), packets([*game()[:-1], (1, "45000005")]), *PONG)
    assert (code, "only + breaks the rule reserved-bits" in out) == (1, True)


def test_a_reset_counts_and_an_orderly_close_does_not(diff):
    assert diff(packets(game(), close=(0, "fin")), packets(game(), close=(1, "fin"))).code == 0
    assert "server reset: 1 extra" in diff(packets(game()), packets(game(), close=(1, "reset"))).out


def test_sessions_are_paired_by_content(diff):
    one, other = packets(game()), packets(game(range(200, 230)), port=50001)
    assert diff(one + other, other + one).code == 0
    code, out, _ = diff(other, one + other)
    assert code == 1
    assert "62 differences; 62 messages alike" in out
    assert out.rstrip().endswith("b: pong session 0, connection 0")


def test_a_dialect_is_one_difference(diff):
    def run(end):
        return packets([(1, b"HELO 1.0 50 16 ann" + end), (0, b"NAME 1.0 bo\r\n"), (1, b"SERV 3" + end)])

    assert (
        "1 difference; 3 messages alike\n  server dialect: lf, not crlf" in diff(run(b"\r\n"), run(b"\n")).out
    )
    assert diff(run(b"\r\n"), run(b"\n"), "--ignore", "dialect").code == 0


def test_undecoded_bytes_are_compared_however_they_were_cut(diff):
    text = b"".join(b"this is line number %d\n" % n for n in range(50))

    def run(data, size):
        return packets([(0, data[at : at + size]) for at in range(0, len(data), size)])

    assert diff(run(text, 7), run(text, 300), "-p", "raw").code == 0
    assert (
        "1 difference;" in diff(run(text, 7), run(text.replace(b"r 20", b"r twenty"), 300), "-p", "raw").out
    )
    code, _, err = diff(run(text, 7), run(text, 7))
    assert (code, "holds no game" in err) == (2, True)


def test_text_from_the_wire_cannot_steer_the_terminal(diff):
    def run(text):
        return packets([(1, b"HELO 1.0 50 16 ann\r\n"), (0, b"NAME 1.0 bo\r\nQUIT " + text + b"\r\n")])

    out = diff(run(b"bye"), run(b"\x1b[2J"), "-p", "sppbtp").out
    assert "\x1b" not in out
    assert "\\u001b[2J" in out


def test_runs_longer_than_what_is_held_in_memory(diff):
    said = [(0, "".join(ball(n % 500, n // 500) for n in range(10_000)))]
    bad = [(0, said[0][1].replace(ball(7, 18), ""))]
    assert "1 difference; 9,999 messages alike" in diff(packets(said), packets(bad), *PONG).out


def test_a_game_over_tls_needs_its_keys(capfd):
    capture = str(SAMPLES / "wspong" / "wss-tls13.pcap")
    assert main(["diff", capture, capture]) == 2
    assert "--keylog" in capfd.readouterr().err
    assert main(["diff", capture, capture, "--keylog", capture.replace(".pcap", ".keylog")]) == 0
