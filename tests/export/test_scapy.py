import pytest
from scapy.layers.inet import IP, TCP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import CookedLinux, Ether
from scapy.packet import Raw, fuzz
from scapy.utils import rdpcap

from analyzer.export.scapy_packets import ScapySource
from analyzer.pipeline import Pipeline
from analyzer.sessions.choices import Decoding
from dissectors.toolkit import Bool, Checksum, EncodeError, NetcordError, UInt
from netcord import scapy_layers
from tests.support.declared import message_class, protocol_of
from tests.support.every_part import BARE_SHAPES, NUMBERS, SHAPES, Every, framed
from tests.support.paths import ROOT

BAT, BALL = bytes.fromhex("41000005"), bytes.fromhex("820001000005fffd")
pong, every = scapy_layers("pong"), scapy_layers(Every)


def test_a_layer_builds_and_parses():
    assert (
        bytes(pong.BallUpdate(x=512, y=256, vx=5, vy=-3) / pong.BatUpdate(position=256, velocity=5))
        == BALL + BAT
    )
    parsed = pong.parse(BALL + BAT + BALL[:3])
    assert (parsed.vy, parsed[pong.BatUpdate].position, parsed[Raw].load) == (-3, 256, BALL[:3])
    assert bytes(pong.Init()) == bytes(6)
    assert pong.BatUpdate(BAT).summary() == "BAT_UPDATE position=256 velocity=5"


def test_a_value_that_does_not_fit_is_refused():
    with pytest.raises(EncodeError, match="x can't be 1024"):
        pong.BallUpdate(x=1024)
    ball = pong.BallUpdate(BALL)
    with pytest.raises(EncodeError, match="vy can't be 40000"):
        ball.vy = 40000
    with pytest.raises(NetcordError, match="doesn't begin a whole BALL_UPDATE"):
        pong.BallUpdate(BAT)


def test_an_edit_keeps_the_bits_that_it_does_not_touch():
    bat = (IP(dst="10.0.0.2", src="10.0.0.1") / TCP() / pong.BatUpdate(bytes.fromhex("7d000005"))).copy()
    bat.velocity = -1
    assert bytes(bat).endswith(bytes.fromhex("7d00ffff"))


def test_scapys_generators_and_fuzzing_work():
    assert [bytes(bat).hex() for bat in pong.BatUpdate(position=(1, 2))] == ["40010000", "40020000"]
    assert isinstance(pong.parse(bytes(fuzz(pong.BallUpdate()))), pong.BallUpdate)


def test_lists_groups_and_enums_round_trip_and_counts_follow():
    assert bytes(every.parse(NUMBERS + SHAPES + BARE_SHAPES)) == NUMBERS + SHAPES + BARE_SHAPES
    assert "green" in every.Numbers(NUMBERS).show(dump=True)
    assert bytes(every.Shapes(flags=3, name_="x", fixed="zzzz", wide_text="B")) == BARE_SHAPES
    shapes = every.Shapes(BARE_SHAPES)
    shapes.points.append({"x": 1, "label": "a"})
    assert bytes(shapes) == framed("02 03 0178 7a7a7a7a 42000000 01 016100 00")


def test_a_dialect_the_sender_and_a_field_called_direction():
    panic = scapy_layers("panic", "padded")
    action = panic.Action(player_id=1, action_type="shoot", direction="north", piece_id=3)
    action.direction += 1
    assert bytes(action.copy()).hex() == "0100020203000000"
    assert panic.parse(bytes(action), "client").direction == 2
    assert panic.Action not in panic.parse(bytes(action), "server")


def test_binding_gives_scapy_the_port():
    pong.bind()
    try:
        built = bytes(IP(src="10.0.0.1", dst="10.0.0.2") / TCP(sport=50000) / pong.BallUpdate(x=7))
        assert (IP(built).dport, IP(built)[pong.BallUpdate].x) == (5432, 7)
    finally:
        pong.unbind()
    assert pong.BallUpdate not in IP(built)


def test_a_text_protocol_has_no_layers():
    with pytest.raises(NetcordError, match="no messages of binary fields"):
        scapy_layers("sppbtp")


def messages(source, **choices):
    pipeline = Pipeline(Decoding(**choices).settings(), pytest.fail)
    source = pipeline.open([source]) if isinstance(source, str) else source
    events = [event for batch in pipeline.run(source) for event in batch]
    return [(round(event.time, 5), event.frame, event.raw) for event in events if event.message]


def test_scapys_packets_give_the_same_messages_as_the_file():
    path = str(ROOT / "captures/sppbtp/crlf-clean-full-game.pcap")
    assert messages(ScapySource(rdpcap(path))) == messages(path) != []


@pytest.mark.parametrize(
    "below",
    [
        IP(src="10.0.0.1", dst="10.0.0.2"),
        IPv6(src="fd00::1", dst="fd00::2"),
        Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / IP(src="10.0.0.1", dst="10.0.0.2"),
        CookedLinux() / IP(src="10.0.0.1", dst="10.0.0.2"),
    ],
    ids=lambda packet: packet.name,
)
def test_built_packets_are_read(below):
    packets = (below / TCP(sport=50000, dport=5432, flags="PA", seq=8 * n) / BALL for n in range(3))
    assert [raw for _, _, raw in messages(ScapySource(packets), protocol="pong")] == [BALL] * 3


@pytest.mark.parametrize("thing", [b"bytes", TCP()], ids=["bytes", "no IP"])
def test_what_is_no_whole_packet_is_refused(thing):
    with pytest.raises(NetcordError, match="Scapy packet"):
        list(ScapySource([thing]))


def test_a_flag_is_false_unless_set_and_a_checksum_is_filled_in():
    layers = scapy_layers(protocol_of(message_class(n=UInt(8), on=Bool(), sum=Checksum(UInt(8), sum))))
    assert (bytes(layers.Sample(n=2)), bytes(layers.Sample(n=2, on=True))) == (b"\2\0\2", b"\2\1\3")
