import pytest

import netcord
from tests.support.cli import run
from tests.support.packets import pcap
from tests.support.paths import SAMPLES
from tests.support.recorded import CLEAN_GAME, conversation, rally, saved

FAULTY_GAME = SAMPLES / "sppbtp" / "done-instead-of-last-miss.pcap"


def test_events_are_the_commands_records():
    records = run("read", FAULTY_GAME, "--format", "jsonl").records
    events = list(netcord.read(FAULTY_GAME))
    assert [event.record() for event in events] == records
    shared = ("kind", "no", "time", "frame", "conn", "session", "protocol", "transport", "src", "dst", "role")
    for event, record in zip(events, records, strict=True):
        assert [getattr(event, key) for key in shared] == [record.get(key) for key in shared]
        assert (event.side, event.type, event.raw.hex()) == (
            record["from"],
            record.get("type"),
            record.get("raw", ""),
        )


def test_a_row_is_flat():
    (event,) = netcord.read(CLEAN_GAME, "type == SERV")
    assert (event.row()["balls"], event.row()["findings"], str(event)) == (3, [], "SERV balls=3")


def test_a_field_never_takes_the_column_of_a_records_key(tmp_path):
    class Tick(netcord.Message):
        time = netcord.UInt(bits=8)

    class Clock(netcord.Protocol):
        name = "clock"
        messages = [Tick]

    (event,) = netcord.read(saved(tmp_path, conversation([(0, b"\7")])), "kind == message", protocol=Clock)
    assert (event.row()["clock.time"], event.row()["time"]) == (7, event.time)


def test_mistakes_are_raised_before_the_first_event():
    with pytest.raises(netcord.NetcordError, match="no such file"):
        netcord.read("absent.pcap")
    with pytest.raises(netcord.NetcordError, match="bad filter"):
        netcord.read(CLEAN_GAME, "type ==")
    with pytest.raises(TypeError, match="keylogs"):
        netcord.read(CLEAN_GAME, keylogs="keys")


def test_a_file_cut_short_gives_a_warning(tmp_path):
    (tmp_path / "cut").write_bytes(pcap(conversation(rally(20)))[:-3])
    with pytest.warns(UserWarning, match="cut short"):
        assert len(list(netcord.read(tmp_path / "cut", "kind == message"))) == 21


def test_the_verdict_names_the_peer_and_the_rule():
    assert netcord.check(CLEAN_GAME, strict=True)
    verdict = netcord.check(FAULTY_GAME)
    errors = [breach.rule for breach in verdict.breaches if breach.level == "error"]
    assert not verdict
    assert "sppbtp.done-for-miss" in errors
    assert str(verdict).split() == run("check", FAULTY_GAME).out.split()
    assert netcord.check(FAULTY_GAME, allow=errors)


def test_a_capture_with_no_game_does_not_pass(tmp_path):
    assert not netcord.check(saved(tmp_path, []))


def test_messages_are_built_and_decoded():
    bat = netcord.build("pong", "BAT_UPDATE", position=256, velocity=5)
    assert bat.raw.hex() == "41000005"
    assert (
        netcord.decode("pong", "41 00 00 05")
        == [bat]
        == [netcord.build("pong", "BAT_UPDATE position=256 velocity=5")]
    )
    with pytest.raises(netcord.EncodeError, match="0 to 1023"):
        bat.replace(position=1024)
    with pytest.raises(netcord.NetcordError, match="can't decode 41 00"):
        netcord.decode("pong", b"\x41\0")
