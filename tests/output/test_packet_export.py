import struct

from tests.support.cli import run
from tests.support.damage import packets_of, said
from tests.support.match import decode_file, save
from tests.support.packets import block
from tests.support.paths import SAMPLES

CAPTURE, KEYS = SAMPLES / "wspong/wss-tls13.pcap", SAMPLES / "wspong/wss-tls13.keylog"


def test_secrets_in_the_capture_are_kept(tmp_path):
    keys, source = KEYS.read_bytes(), save(packets_of(CAPTURE), tmp_path / "in.pcapng")
    content = source.read_bytes()
    header = int.from_bytes(content[4:8], "little")
    secrets = block(10, b"KSLT" + struct.pack("<I", len(keys)) + keys)
    source.write_bytes(content[:header] + secrets + content[header:])
    run("read", source, "-w", tmp_path / "out.pcapng")
    assert said(decode_file(tmp_path / "out.pcapng")) == said(decode_file(CAPTURE, keylog=KEYS)) != []


def test_a_key_log_file_is_never_embedded(tmp_path):
    run("read", CAPTURE, "--keylog", KEYS, "-w", tmp_path / "out.pcapng")
    written = (tmp_path / "out.pcapng").read_bytes()
    assert b"POSITION_UPDATE" in written
    assert b"TRAFFIC_SECRET" not in written
