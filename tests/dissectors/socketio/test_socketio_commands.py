"""The commands on a recording of one upgraded and one polling session."""

import msgpack
import pytest

import netcord
from analyzer.cli.main import main
from analyzer.sessions.registry import Registry
from analyzer.viewer import pages
from tests.replay.test_replay import against_itself
from tests.support.dialogue import Dialogue
from tests.support.match import decode_file
from tests.support.paths import ROOT
from tests.support.polling import opening, upgrade
from tests.support.websocket_frames import REPLY, frame

SAMPLE = str(ROOT / "captures/socketio/lobby.pcap")


def said(path, filter="kind == message"):
    return [(one.session, one.side, one.type, one.fields) for one in netcord.read(path, filter=filter)]


@pytest.mark.parametrize("session", [0, 1])
def test_a_saved_session_has_all_its_connections_and_replays_against_itself(session, tmp_path):
    saved = str(tmp_path / "one.pcapng")
    assert main(["read", SAMPLE, "-Y", f"session == {session} && type == bye", "-w", saved]) == 0
    assert [one[1:] for one in said(saved)] == [one[1:] for one in said(SAMPLE) if one[0] == session]
    assert against_itself(saved) == [9, 12]


def test_rewrite_changes_only_what_the_rules_name(tmp_path):
    written = str(tmp_path / "new.pcapng")
    rules = ["--rule", "set players[0].hp = 1 if type == state", "--rule", "drop if type == move"]
    assert main(["rewrite", SAMPLE, "-w", written, *rules]) == 0
    assert said(written, "kind == message && type != state") == said(
        SAMPLE, "kind == message && type != state && type != move"
    )
    assert len(said(written, "players[0].hp == 1")) == 8
    assert not said(written, "finding")


def test_check_counts_the_games_messages_and_knows_what_the_carriers_did(capsys):
    assert main(["check", SAMPLE]) == 0
    verdict = capsys.readouterr().out
    assert "no findings in 28 messages" in verdict
    assert "websocket.mask" not in verdict and "engineio.packet" not in verdict


def test_the_msgpack_parser_on_websocket_alone_is_not_taken_for_plain_messagepack():
    dialogue = Dialogue()
    connection = dialogue.connect("tcp")
    connection.send("client", upgrade())
    connection.send("server", REPLY + frame(0x81, opening("abc")))
    for number in range(4):
        packet = msgpack.packb({"type": 2, "data": ["chat", f"line {number}"], "nsp": "/"})
        connection.send("server", frame(0x82, packet))
    assert [(one.declaration.protocol, one.type) for one in dialogue.messages] == [("socketio", "chat")] * 4


def test_the_viewer_keeps_the_layers_that_each_event_came_by():
    events = decode_file(SAMPLE)
    shown = pages.Unpacker(Registry()).events(pages.pack(events))
    assert [one.channel.layers for one in shown] == [one.channel.layers for one in events]
    assert {one.channel.layers[0] for one in shown} == {"http", "websocket"}


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_websocket_whose_request_was_not_captured_is_known_by_its_events(is_packed):
    dialogue = Dialogue()
    connection = dialogue.connect("tcp").server(REPLY)
    for number in range(6):
        packed = msgpack.packb({"type": 2, "data": ["tick", number], "nsp": "/"})
        connection.server(frame(0x82, packed) if is_packed else frame(0x81, b'42["tick",%d]' % number))
    assert [(one.declaration.protocol, one.type) for one in dialogue.messages] == [("socketio", "tick")] * 6
