import shutil
import subprocess
import zlib

import pytest

from analyzer.capture.files import Capture
from analyzer.capture.packets import PacketExtras
from analyzer.cli.main import main
from analyzer.transport.synthesis import TcpConversation, UdpConversation
from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.carriers.websocket.handshake import accept_reply, upgrade_request
from dissectors.toolkit.peers import Address
from tests.support.cli import Result, run
from tests.support.dialogue import WEBSOCKET_KEY
from tests.support.match import Match, decode_file, save
from tests.support.paths import SAMPLES
from tests.support.scripted_captures import ball, game, packets

RECORDINGS = sorted(SAMPLES.glob("*/*.pcap*"))
ANONYMOUS = ("--rule", 'set sppbtp.name = "player"')
HELO = (1, b"HELO 1.0 50 16 alexander\r\n")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.pcapng"


@pytest.fixture
def rewrite(tmp_path, out, capfd):
    def call(capture, *flags):
        path = save(capture, tmp_path / "in") if isinstance(capture, list) else capture
        return Result(main(["rewrite", *map(str, [path, "-w", out, *flags])]), *capfd.readouterr())

    return call


def said(path, *arguments, **options):
    return [event for event in decode_file(path, *arguments, **options) if event.kind in ("message", "data")]


def story(events):
    """Connections go by their order, since those that are no game are left out, and have numbers too."""
    numbers = sorted({event.channel.link.number for event in events})
    return [
        (numbers.index(event.channel.link.number), event.peer.endpoint, event.raw, round(event.time, 6))
        for event in events
    ]


@pytest.mark.parametrize("path", RECORDINGS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_with_no_rule_each_sample_tells_the_same_story(rewrite, out, path):
    keylog = path.with_suffix(".keylog") if path.with_suffix(".keylog").exists() else None
    result = rewrite(path, *(["--keylog", keylog] if keylog else []))
    assert result.code == 0
    assert ("written as plaintext" in result.err) == bool(keylog)
    assert story(said(out)) == story(said(path, keylog=keylog))


def test_edits_drops_and_injections_are_what_the_output_says(rewrite, out):
    rules = [
        "set y = 1023 - y if type == BALL_UPDATE",
        "drop if x == 101",
        "inject BAT_UPDATE position=7 velocity=0 to server if x == 102",
    ]
    rewrite(
        packets(game(range(100, 104))), "-p", "pong", *[word for rule in rules for word in ("--rule", rule)]
    )
    sent = [event.raw.hex() for event in said(out, "pong") if event.peer.side == "client"]
    assert sent[1:] == [ball(100, 767), ball(102, 767), "40070000", ball(103, 767)]


def test_delay_runs_on_the_captures_clock_and_the_close_comes_last(rewrite, out, tmp_path):
    rewrite(packets(game(), close=(1, "fin")), "--rule", "delay 200s if from == server")
    before, after = (
        [e.time for e in said(path) if e.peer.side == "server"] for path in (tmp_path / "in", out)
    )
    assert after == pytest.approx([time + 200 for time in before], abs=1e-5)
    assert decode_file(out)[-1].kind == "close"


def test_a_seed_repeats_the_losses(rewrite, out):
    def survivors(seed):
        rewrite(packets(game()), "--rule", "drop chance 50% if type == BALL_UPDATE", "--seed", seed)
        return [event.raw for event in said(out, "pong")]

    assert survivors(1) == survivors(1) != survivors(2)


def test_a_plugin_takes_its_options(rewrite, out, tmp_path):
    assert rewrite(packets(game()), "--plugin", "mutator", "-o", "mutator.chance=100", "--seed", 1).code == 0
    assert [e.raw for e in said(out, "pong")] != [e.raw for e in said(tmp_path / "in")]


def test_compressed_messages_after_a_dropped_or_edited_one_still_inflate(rewrite, out):
    path = SAMPLES / "wspong" / "deflate.pcap"
    rewrite(path, "--rule", "drop once if type == POSITION_UPDATE", "--rule", 'set id = "someone"')
    before, after = ([e.fields for e in said(one) if e.type == "POSITION_UPDATE"] for one in (path, out))
    assert after == before[2:]
    assert {event.fields["id"] for event in said(out) if event.type == "HELLO"} == {"someone"}


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_finds_nothing_wrong(rewrite, out):
    six = TcpConversation(Address("2001:db8::1", 50000), Address("2001:db8::2", 7000))
    capture = (
        six.handshake(1.0)
        + six.data(*HELO, 1.1)
        + six.data(0, b"NAME 1.0 bo\r\n", 1.2)
        + six.close(0, "fin", 2.0)
    )
    capture += Match("pacman", duration=1).packets
    capture += [
        packet
        for batch in Capture([str(SAMPLES / "wspong" / "deflate.pcap")], warn=print)
        for packet in batch
    ]
    rules = ["--rule", 'set wspong.id = "someone else"', "--rule", "duplicate every 7", *ANONYMOUS]
    assert rewrite(sorted(capture, key=lambda packet: packet[0]), *rules).code == 0
    checks = [word for layer in ("ip", "tcp", "udp") for word in ("-o", f"{layer}.check_checksum:TRUE")]

    def count(shown):
        command = ["tshark", "-r", out, *checks, "-Y", shown]
        return len(subprocess.run(command, capture_output=True, check=True).stdout.splitlines())

    bad = "ip.checksum.status == 0 || tcp.checksum.status == 0 || udp.checksum.status == 0"
    assert count(f"{bad} || tcp.analysis.flags || (websocket && _ws.malformed)") == 0
    assert count('ipv6 && tcp contains "16 player"') == 1


def test_no_trace_of_a_name_stays_in_resends_comments_buffers_or_undecoded_bytes(rewrite, out):
    def buffer(text):
        return (text + b"\0" + b"HELO 1.0 50 16 alexander\0"[len(text) + 1 :]).ljust(128, b"\0")

    capture = packets(
        [(0, b"hi Alexander\n"), (1, buffer(HELO[1].strip())), (1, buffer(b"BALL 10 200 300 -1"))]
    )
    capture.append((*capture[-2][:4], PacketExtras("alexander's laptop", ("this is alexander",))))
    result = rewrite(capture, "-p", "sppbtp", *ANONYMOUS)
    assert (result.code, "warning" in result.err) == (0, False)
    assert b"nder" not in out.read_bytes()
    assert [event.type for event in said(out, "sppbtp")] == [None, "HELO", "BALL"]


def test_a_message_is_ruled_however_slowly_it_came(rewrite, out):
    rewrite(packets([(0, ball(100)[:6]), (0, ball(100)[6:])], step=30), "-p", "pong", "--rule", "set y = 5")
    assert [event.raw.hex() for event in said(out, "pong")] == [ball(100, 5)]


def test_a_name_is_replaced_in_a_line_with_no_end(rewrite, out):
    rewrite(
        packets([(1, b"HELO 1.0 50 16 carola"), (0, b"NAME 1.0 dorothy")], step=5), "-p", "sppbtp", *ANONYMOUS
    )
    assert [event.raw for event in said(out, "sppbtp")] == [b"HELO 1.0 50 16 player", b"NAME 1.0 player"]


def test_a_name_in_a_field_that_no_rule_sets_is_pointed_out(rewrite):
    result = rewrite(packets([HELO, (0, b"NAME 1.0 bo\r\nQUIT bye alexander\r\n")]), *ANONYMOUS)
    assert "replaced text is still in QUIT.text (1 message)" in result.err


def test_a_name_is_wiped_from_the_upgrade_the_close_and_the_deflate_window(rewrite, out):
    extension = b"Sec-WebSocket-Extensions: permessage-deflate\r\n"
    request = (
        upgrade_request("game", "/play?user=zo%C3%AB", WEBSOCKET_KEY)[:-2]
        + extension
        + b"Cookie: u=em/Dqw==\r\n\r\n"
    )
    packer = zlib.compressobj(wbits=-15)
    hello = (packer.compress(b"\x83\x03\x64" + "zoë".encode() + b"\x01") + packer.flush(zlib.Z_SYNC_FLUSH))[
        :-4
    ]
    capture = packets(
        [
            (0, request),
            (1, accept_reply(WEBSOCKET_KEY)[:-2] + extension + b"\r\n"),
            (0, bytes([0xC2, 0x80 | len(hello), 0, 0, 0, 0]) + hello),
            (0, FrameWriter(True).control("CLOSE", b"\x03\xe8" + "zoë left".encode())),
        ]
    )
    rewrite(capture, "-p", "wspong", "--rule", 'set id = "player"')
    upgrade, _, hello, close = [e for e in decode_file(out, "wspong") if e.kind != "open"]
    assert upgrade.fields["path"] == "/play?user=xxxxxxxx"
    assert b"Cookie" not in out.read_bytes()
    assert (hello.fields["id"], close.fields) == ("player", {"code": 1000, "reason": "xxxx left"})
    assert [f for e in (upgrade, hello, close) for f in e.findings if f.level == "error"] == []


def test_a_hole_stays_a_hole_and_the_rules_go_on_after_it(rewrite, out):
    stream = "".join(ball(x) for x in range(100, 140))
    capture = packets([*game(())[:2], *[(0, stream[at : at + 20]) for at in range(0, len(stream), 20)]])
    del capture[15]
    result = rewrite(capture, "-p", "pong", "--rule", "set y = 5")
    assert "left out 6 bytes" in result.err
    events = decode_file(out, "pong")
    assert [event.details["length"] for event in events if event.kind == "gap"] == [16]
    assert [e.raw.hex() for e in events if e.type == "BALL_UPDATE"] == [
        ball(x, 5) for x in (*range(100, 112), *range(114, 140))
    ]


def test_a_websocket_joined_midway_is_rewritten_without_a_made_up_start(rewrite, out):
    capture = [
        packet
        for batch in Capture([str(SAMPLES / "wspong" / "local-game.pcap")], warn=print)
        for packet in batch
    ]
    rewrite(capture[100:], "--rule", "set ball_x = 0.5")
    events = decode_file(out, "wspong")
    assert not events[0].channel.link.from_start
    assert {event.fields["ball_x"] for event in events if event.type == "POSITION_UPDATE"} == {0.5}


def test_what_was_in_flight_at_a_reset_is_kept_and_ruled(rewrite, out):
    wire = TcpConversation(Address("10.0.0.1", 50000), Address("10.0.0.2", 7000))
    capture = wire.handshake(1.0) + wire.data(*HELO, 1.1) + wire.close(1, "reset", 1.2)
    rewrite(capture + wire.data(0, b"NAME 1.0 beatrix\r\n", 1.21), "-p", "sppbtp", *ANONYMOUS)
    assert [event.fields["name"] for event in said(out, "sppbtp")] == ["player"] * 2


def test_traffic_that_is_no_game_is_left_out_unless_asked_for(rewrite, out):
    other = UdpConversation(Address("10.0.0.1", 5353), Address("10.0.0.9", 53)).data(
        0, b"some question", 1000.5
    )
    assert "left out 1 flow with no game" in rewrite(packets(game()) + other).err
    assert b"some question" not in out.read_bytes()
    rewrite(packets(game()) + other, "--all")
    assert b"some question" in out.read_bytes()


def test_a_failure_costs_neither_the_input_nor_an_older_output(rewrite, out, tmp_path):
    out.write_bytes(b"precious")
    assert rewrite(packets(game()), "--rule", "set nonsense = 1").code == 2
    assert rewrite(packets([(0, b"no game")])).code == 2
    assert out.read_bytes() == b"precious"
    content = save(packets(game()), out).read_bytes()
    (tmp_path / "link").symlink_to(out)
    result = rewrite(tmp_path / "link", "--rule", "drop")
    assert (result.code, "is an input" in result.err, out.read_bytes()) == (2, True, content)


def test_it_reads_a_pipe(out, tmp_path):
    capture = save(packets([HELO, (0, b"NAME 1.0 bo\r\n")]), tmp_path / "in")
    assert run("rewrite", "-", "-w", out, *ANONYMOUS, stdin=capture.read_bytes()).code == 0
    assert [event.fields["name"] for event in said(out)] == ["player"] * 2


@pytest.mark.parametrize("name", ["sppbtp/crlf-clean-full-game", "wspong/fragmented-maps"])
def test_no_answer_lands_between_the_pieces_of_a_split_message(rewrite, out, name):
    path = SAMPLES / f"{name}.pcap"
    assert rewrite(path, "--rule", "split 1").code == 0
    assert story(said(out)) == story(said(path))
