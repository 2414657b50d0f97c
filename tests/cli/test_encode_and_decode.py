import pytest

from tests.support.cli import run

BALL = "BALL_UPDATE x=512 y=256 vx=5 vy=-3"


def test_encode_prints_hex():
    assert run("encode", "pong", BALL).out == "820001000005fffd\n"


@pytest.mark.parametrize(
    "digits", ["820001000005fffd", "82:00:01:00:00:05:FF:FD", "0x82 0x00 0x0100 0005fffd"]
)
def test_decode_takes_hex_as_people_paste_it(digits):
    assert run("decode", "pong", digits).out.startswith(BALL)


def test_decode_reads_stdin_as_powershell_writes_it():
    assert run("decode", "pong", "-", stdin="820001000005fffd\r\n".encode("utf-16")).out.startswith(BALL)


def test_a_value_that_does_not_fit_is_never_masked():
    result = run("encode", "pong", BALL.replace("512", "1024"))
    assert (result.code, result.out) == (2, "")
    assert "0 to 1023" in result.err


def test_a_bad_value_decodes_with_a_finding():
    (record,) = run("decode", "pong", "45000005", "--format", "jsonl").records
    assert record["fields"] == {"position": 256, "velocity": 5}
    assert [finding["rule"] for finding in record["findings"]] == ["pong.reserved-bits"]


def test_bytes_that_hold_no_message_are_an_error():
    assert run("decode", "pong", "8200").code == 2


def test_the_sender_decides_what_one_element_means():
    assert run("decode", "wspong", "8101", "--from", "client").out.startswith("REMOTE_INPUT")
    assert run("decode", "wspong", "8101", "--from", "server").out.startswith("GAME_START_STATUS")
    assert "--from" in run("decode", "wspong", "8101").err


def test_an_option_picks_the_dialect():
    event = "EVENT event_type=35 direction=north value=1 piece_id=3"
    assert run("encode", "panic", event).out == "23010000000100000003\n"
    assert run("encode", "panic", event, "-o", "panic.layout=padded").out == "230100000100000003000000\n"


@pytest.mark.parametrize("text", ['42["chat","hi"]', '2["chat","hi"]', "325b2263686174222c226869225d"])
def test_a_socket_io_packet_is_taken_as_a_browser_shows_it(text):
    assert run("decode", "socketio", text).out == 'chat args=["hi"]\n'
