"""The plugin API, and the plugins that come with it."""

import statistics
from random import Random
from typing import Literal

import pytest

from dissectors.carriers.websocket.frames import FrameWriter
from dissectors.toolkit import NetcordError
from dissectors.wspong.messages import LocalGameStart, PositionUpdate, RemoteGameStart, RemoteInput
from dissectors.wspong.physics import Table
from netcord import Plugin, build, decode
from tests.support.relayed import BALL, BAT, INIT, Bench, bat


class Counting(Plugin):
    protocol = "pong"
    step = 1
    loud = False
    share: float = 1
    mode: Literal["up", "down"] = "up"

    def __init__(self):
        self.count = 0

    def message(self, transit):
        self.count += self.step
        transit.set(position=self.count)
        if self.loud:
            self.log(f"{self.mode} {self.share}")


def test_each_session_has_its_own_state_and_options_take_their_defaults_type():
    options = ["counting.step=10", "Counting.loud=yes", "counting.mode=DOWN", "counting.share=0.5"]
    bench = Bench(plugins=[Counting], options=options)
    first, second = bench.connect(), bench.connect()
    first.client(BAT)
    second.client(BAT)
    first.server(BAT)
    assert [first.got("server"), second.got("server"), first.got("client")] == [
        [bat(10)],
        [bat(10)],
        [bat(20)],
    ]
    assert bench.notices[0] == "counting: down 0.5"
    assert (Counting.step, bench.traffic[0].proxy.rules) == (1, ["plugin counting"])


def test_the_connections_of_one_session_share_an_instance():
    class Numbering(Plugin):
        protocol = "pacman"
        _count = 0

        def message(self, transit):
            self._count += 1
            transit.set(lives=self._count)

    bench = Bench(plugins=[Numbering])
    stream, datagrams = bench.connect(), bench.connect("udp")
    stream.client(b"\x34\x00")
    datagrams.client(b"\x15\x00")
    assert (stream.got("server"), datagrams.got("server")) == ([b"\x34\x20"], [b"\x15\x40"])


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("counting.stp=1", "Did you mean step"),
        ("counting.step=1.5", "takes a whole number"),
        ("counting.mode=sideways", "Choose from up, down"),
        ("counting.step", "isn't PLUGIN.OPTION=VALUE"),
    ],
)
def test_a_bad_option_is_refused(option, words):
    with pytest.raises(NetcordError, match=words):
        Bench(plugins=[Counting], options=[option])


def test_an_exception_names_its_line_and_undoes_only_the_plugins_own_changes(tmp_path):
    path = tmp_path / "broken.py"
    path.write_text(
        "from netcord import Plugin\n"
        "class Broken(Plugin):\n"
        "    def message(self, transit):\n"
        "        transit.set(position=9)\n"
        "        transit.inject(b'extra')\n"
        "        transit.drop()\n"
        "        raise KeyError('oops')\n"
    )
    bench = Bench("set position = 1", plugins=[str(path)])
    line = bench.connect()
    line.client(BAT, BAT)
    assert line.got("server") == [bat(1), bat(1)]
    assert [f"{path}, line 7: KeyError: 'oops'" in notice for notice in bench.notices] == [True]
    assert bench.actions == [["set"], ["set"]]


def test_a_file_with_no_plugin_and_a_plugin_for_another_protocol_are_refused(tmp_path):
    (tmp_path / "empty.py").write_text("from netcord import Plugin\n")
    with pytest.raises(NetcordError, match="declares no plugin"):
        Bench(plugins=[str(tmp_path / "empty.py")])
    with pytest.raises(NetcordError, match="is for pong, but the protocol is panic"):
        Bench(plugins=[Counting], protocol="panic")


def test_a_plugin_can_answer_delay_and_see_undecoded_bytes():
    class Busy(Plugin):
        def message(self, transit):
            transit.delay(0.25)
            transit.inject(build("sppbtp", "MISS", text="no"), to=transit.sender)

        def data(self, transit):
            transit.replace(transit.raw.upper())

    bench = Bench(plugins=[Busy], protocol="sppbtp")
    line = bench.connect()
    line.client(b"SERV 3\n", b"whatever\n")
    bench.wait()
    assert (line.got("server"), line.times("server")) == ([b"SERV 3\n", b"WHATEVER\n"], [0.25, 0.25])
    assert (line.got("client"), line.times("client")) == ([b"MISS no\n"], [0])


@pytest.mark.parametrize(("profile", "low", "high"), [("bad-wifi", 0.005, 0.1), ("satellite", 0.3, 0.5)])
def test_a_network_profile_loses_datagrams_and_only_delays_a_stream(profile, low, high):
    bench = Bench(plugins=["network"], options=[f"network.profile={profile}"], protocol="raw")
    stream, datagrams = bench.connect(), bench.connect("udp")
    sent = [number.to_bytes(2) for number in range(1500)]
    for data in sent:
        stream.client(data)
        datagrams.client(data, every=0.02)
    bench.wait()
    arrivals = zip(datagrams.got("server"), datagrams.times("server"), strict=True)
    assert low < statistics.median(time - int.from_bytes(data) * 0.02 for data, time in arrivals) < high
    assert stream.got("server") == sent
    assert 1350 < len(datagrams.got("server")) < 1500
    assert bench.notices == []


def test_the_mutators_log_is_a_set_of_rules_that_repeats_the_run():
    def play(*rules, **choices):
        bench = Bench(*rules, protocol="pong", **choices)
        line = bench.connect()
        line.client(INIT, *[BAT, BALL] * 40)
        line.server(INIT, *[BALL] * 20)
        return (line.stream("server"), line.stream("client")), bench.notices

    mutated, log = play(plugins=["mutator"], options=["mutator.chance=20"], seed=5)
    assert len(log) > 5
    assert mutated != play()[0]
    assert mutated == play(*(line.removeprefix("mutator: ") for line in log))[0]


@pytest.mark.parametrize("option", ["mutator.types=new:state", "mutator.field=players[0].maxHp"])
def test_the_mutator_reaches_into_a_game_with_no_declaration(option):
    state = b'{"type": "new:state", "players": [{"maxHp": 100}]}\n'

    def play(*rules, **choices):
        bench = Bench(*rules, **choices)
        line = bench.connect()
        line.server(*[state] * 3)
        return line.got("client"), bench.notices

    mutated, log = play(plugins=["mutator"], options=["mutator.chance=100", option])
    assert len(mutated) == len(log) == 3
    assert state not in mutated
    assert mutated == play(*(line.removeprefix("mutator: ") for line in log))[0]


@pytest.mark.parametrize("mode", ["remote", "local"])
def test_the_perfect_bat_returns_every_ball_of_a_long_rally(mode):
    bench = Bench(plugins=["perfect-bat"])
    line = bench.connect("ws")
    table, writer = Table(Random(3)), FrameWriter(False)
    start = RemoteGameStart(enemy_username="wall", side=0, starting_time=1)
    line.client(FrameWriter(True).message(b"\x83\x03\x61a" + bytes([mode == "local"])))
    line.server(writer.message((start if mode == "remote" else LocalGameStart(starting_time=1)).raw))
    if mode == "remote":
        line.client(FrameWriter(True).message(RemoteInput(movement=1).raw))
        assert len(line.got("server")) == 1
    for tick in range(3000):
        line.logs[1].clear()
        if mode == "remote":
            table.pads[1] = table.y - 0.04 + 0.05 * ((tick // 200) % 3 - 1)
        assert table.tick() is None
        line.server(writer.message(PositionUpdate(**table.positions()).raw), every=0.01)
        for frame in line.got("server"):
            movements = decode("wspong", frame_payload(frame), "client")[0].fields.values()
            table.movements[: len(movements)] = movements
    assert bench.notices == []


def frame_payload(frame):
    return bytes(byte ^ frame[2 + index % 4] for index, byte in enumerate(frame[6:]))


def test_the_networks_figures_are_options():
    figures = ["profile=perfect", "latency=80ms", "loss=25 %", "bandwidth=8kbit/s"]
    bench = Bench(plugins=["network"], options=[f"network.{one}" for one in figures], protocol="raw")
    datagrams = bench.connect("udp")
    for number in range(400):
        datagrams.client(number.to_bytes(10), every=0.02)
    bench.wait()
    arrivals = zip(datagrams.got("server"), datagrams.times("server"), strict=True)
    # Ten bytes take 10 ms at that speed.
    assert {round(time - int.from_bytes(data) * 0.02, 3) for data, time in arrivals} == {0.09}
    assert 270 < len(datagrams.got("server")) < 330


@pytest.mark.parametrize("option", ["latency=80", "latency=-1ms", "loss=101%", "bandwidth=fast"])
def test_a_wrong_figure_is_refused_at_the_start(option):
    with pytest.raises(NetcordError, match=f"network.{option.replace('=', ' can.t be ')}"):
        Bench(plugins=["network"], options=[f"network.{option}"])
