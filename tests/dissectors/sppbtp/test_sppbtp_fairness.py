"""One fault gives one error, and what the capture lost gives none."""

import pytest

from tests.support.dialogue import Dialogue
from tests.support.sppbtp_script import GAME, INTRODUCTION, buffered, found, play


@pytest.mark.parametrize("greeting", ["S HELO 1.0 50 Ann", "S HELO 50 16 Ann"])
def test_an_argument_left_out_is_one_error(greeting):
    assert found(play([greeting, *GAME[1:]])) == [("arguments", "server"), ("missing-err", "client")]


def test_a_miss_left_out_doesnt_spoil_the_count():
    lines = [line for line in GAME if not line.startswith("C MISS")]
    assert found(play(lines)) == [("turn", "server"), ("missing-err", "client")]


def test_a_buffer_that_the_capture_cut_doesnt_set_the_size():
    dialogue, write = Dialogue(), buffered(128, fill=b"\x01\x7f\xff\x80az")
    connection = dialogue.connect().server(write(b"HELO 1.0 50 16 Ann")[:60]).gap("server", 68)
    connection.client(write(b"NAME 1.0 Bob")).server(write(b"SERV 2")).client(write(b"MISS"))
    assert [len(message.raw) for message in dialogue.messages] == [60, 128, 128, 128]
    assert dialogue.blame == [("sppbtp.fixed-buffer", "server"), ("sppbtp.fixed-buffer", "client")]


def test_the_last_words_on_an_earlier_connection_may_have_been_lost():
    dialogue = play([*INTRODUCTION, "C BALL 1 2 3 1", "C BALL 4 2 3 1", "S MISS"], hop=True)
    assert found(dialogue) == [("reconnect", "client")]


def test_a_connection_that_wasnt_decoded_may_have_held_a_miss():
    dialogue = play([*INTRODUCTION, "C BALL 1 2 3 1", "S MISS", "C close", "S close"], hop=True)
    dialogue.connect(server=("10.0.0.2", 1)).close("client")
    assert found(play(["C DONE", "S QUIT"], dialogue=dialogue)) == [("reconnect", "client")]


def test_done_for_the_last_miss_is_seen_across_connections():
    lines = [*INTRODUCTION, "C MISS", "S BALL 1 2 3 1", "C DONE"]
    assert found(play(lines, hop=True)) == [("reconnect", "client"), ("done-for-miss", "client")]


@pytest.mark.parametrize(
    ("first", "second", "count"),
    [(b"MISS", b"DONE", 2), (b"DONE good game", b"QUIT bye", 2), (b"MISS", b"QUIT", 0)],
)
def test_the_last_two_commands_of_a_game_are_enough(first, second, count):
    dialogue = Dialogue()
    dialogue.connect(from_start=False).server(first + b"\r\n").client(second + b"\r\n")
    assert len(dialogue.messages) == count
