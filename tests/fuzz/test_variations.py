import zlib

from analyzer.fuzz.script import FuzzScript
from analyzer.fuzz.variations import Tier, variations
from analyzer.pipeline import Pipeline
from analyzer.recordings.writes import writes_of
from analyzer.replay.recording import choose
from analyzer.sessions.choices import Decoding
from netcord import Checksum, Message, Protocol, Tag, Text, UInt
from tests.support.match import save
from tests.support.scripted_captures import packets


class Chat(Message):
    kind = Tag(7)
    text = Text(length=UInt(8))
    crc = Checksum(UInt(32), "crc32")


class Checked(Protocol):
    name = "checked"
    messages = [Chat]


def varied(tmp_path, said, **decoding):
    """The payloads that stand in for the client's last message, and the tier of each."""
    pipeline = Pipeline(Decoding(**decoding).settings(), print)
    path = save(packets(said), tmp_path / "in")
    recording = choose(writes_of(pipeline.engine, pipeline.run(pipeline.open([str(path)]))), (), ())
    line = FuzzScript(recording, "client").lines[-1]
    return {one.payload: tier for tier, one in variations(line, recording.protocol)}


def test_an_optional_field_left_out_is_lawful_and_a_required_one_is_not(tmp_path):
    tiers = varied(tmp_path, [(0, b"BALL 9 4 2 1 O\r\n")], protocol="sppbtp")
    assert tiers[b"BALL 9 4 2 1\r\n"] == tiers[b"BALL 9 0 2 1 O\r\n"] == Tier.LAWFUL
    assert tiers[b"BALL 9 -1 2 1 O\r\n"] == tiers[b"BALL 9 x 2 1 O\r\n"] == Tier.UNLAWFUL


def test_a_checksum_is_mended_unless_it_is_the_target(tmp_path):
    def signed(body):
        return body + zlib.crc32(body).to_bytes(4)

    tiers = varied(tmp_path, [(0, signed(b"\x07\x02hi"))], protocol="checked", load=[Checked])
    assert tiers[signed(b"\x07\xff" + b"A" * 255)] == Tier.LAWFUL
    assert tiers[signed(b"\x07\xffhi")] == tiers[b"\x07\x02hi" + bytes(4)] == Tier.UNLAWFUL


def test_with_no_declaration_keys_go_missing_and_values_change_kind(tmp_path):
    tiers = varied(tmp_path, [(0, b'{"type":"go","x":1}\n')], protocol="json")
    assert tiers[b'{"type":"go","x":-1}\n'] == Tier.WELL_FORMED
    assert tiers[b'{"type":"go"}\n'] == tiers[b'{"type":"go","x":null}\n'] == Tier.UNLAWFUL
