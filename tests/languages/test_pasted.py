import base64
import random
import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

import netcord
from analyzer.languages.messages import parse_message
from analyzer.languages.pasted import parse_hex, parse_writes
from analyzer.languages.rules import parse_rule
from analyzer.languages.scanner import LanguageError
from analyzer.languages.vocabulary import Vocabulary
from analyzer.output.tree import hex_dump
from analyzer.sessions.registry import Registry
from tests.support.paths import ROOT

PROTOCOLS = Registry()
VOCABULARY = Vocabulary(PROTOCOLS)
BALL = bytes.fromhex("820001000005fffd")
GAME = ROOT / "captures/sppbtp/crlf-clean-full-game.pcap"


def samples(count):
    """Random bytes, text that looks like hex or like a rule, and runs that a dump folds."""
    chance = random.Random(12)
    alphabets = [range(256), b"0123456789abcdef", b"3 0a", b"\0\0\0\0\1", b" .|*<>#'\"\\", b"to if\0"]
    for _ in range(count):
        alphabet = chance.choice(alphabets)
        data = bytes(chance.choices(alphabet, k=chance.choice([1, 2, 3, 7, 8, 9, 15, 16, 17, 32, 45])))
        yield data[:16] * chance.choice([0, 0, 0, 3, 9]) + data


def rows(data):
    for offset in range(0, len(data), 16):
        row = data[offset : offset + 16]
        yield offset, row, "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)


def c_items(data):
    return ",\n".join(", ".join(f"0x{byte:02x}" for byte in row) for _, row, _ in rows(data))


FORMS = {
    "Wireshark's hex and text": lambda data: "\n".join(
        f"{at:04x}   {row.hex(' '):47}   {text}" for at, row, text in rows(data)
    ),
    "Wireshark's hex": lambda data: "\r\n".join(f"{at:04x}   {row.hex(' ')}" for at, row, _ in rows(data)),
    "Wireshark's hex on one line": lambda data: " ".join(
        f"{at:04x}   {row.hex(' ')}" for at, row, _ in rows(data)
    ),
    "Wireshark's escaped string": lambda data: " \\\n".join(
        '"' + "".join(f"\\x{byte:02x}" for byte in row) + '"' for _, row, _ in rows(data)
    ),
    "Wireshark's C array": lambda data: (
        f"static const unsigned char pkt1[{len(data)}] = {{\n"
        + "\n".join(f"{c_items(row)}, /* {text.replace('*/', '..')} */" for _, row, text in rows(data))
        + "\n};"
    ),
    "Wireshark's Go literal": lambda data: f"[]byte{{{c_items(data)}}}",
    "Follow Stream's hex": lambda data: "\n".join(
        f"    {at:08X}  {row[:8].hex(' '):23}  {row[8:].hex(' '):23}   {text[:8]} {text[8:]}"
        for at, row, text in rows(data)
    ),
    "Follow Stream's C array": lambda data: f"char peer1_0[] = {{ /* Packet 4 */\n{c_items(data)} }};",
    "tcpdump -x": lambda data: "\n".join(f"\t0x{at:04x}:  {row.hex(' ', -2)}" for at, row, _ in rows(data)),
    "tcpdump -X": lambda data: "\n".join(
        f"\t0x{at:04x}:  {row.hex(' ', -2):39}  {text.replace(' ', '.')}" for at, row, text in rows(data)
    ),
    "netcord -x": lambda data: "\n".join(hex_dump(data)),
    "netcord -x, narrow": lambda data: "\n".join(hex_dump(data, 8)),
    "a bytearray's repr": lambda data: repr(bytearray(data)),
    "a repr": repr,
    "a list in code": lambda data: f"bytes({list(data)})",
    "Java": lambda data: f"byte[] m = {{{', '.join(str(byte - 256 * (byte > 127)) for byte in data)}}};",
    "Node": lambda data: f"<Buffer {data.hex(' ')}>",
    "base64": lambda data: f"base64:{base64.b64encode(data).decode()}",
}


def is_hex_text(data):
    return len(data) % 2 == 0 and set(data) <= set(b"0123456789abcdefABCDEF")


@pytest.mark.parametrize("form", FORMS)
def test_random_bytes_come_back_from_each_form(form):
    for data in samples(150):
        if "repr" in form and is_hex_text(data):
            continue
        text = FORMS[form](data)
        assert parse_hex(text) == data, text
        if "\n" not in text or form.startswith(("tcpdump", "netcord")):
            rule = parse_rule(f"inject {text} to client once", VOCABULARY)
            assert (rule.action.content, rule.action.to, rule.once) == (data, "client", True), text


@pytest.mark.parametrize(
    "command",
    [
        "xxd", "xxd -a", "xxd -g1 -u", "xxd -c8", "xxd -i", "xxd -p", "hexdump -C", "hexdump -v",
        "hexdump -x", "hexdump -vb", "od", "od -vx", "od -tx1", "od -Ax -tx1z", "od -Ax -tx1",
        "od -An -vtx1", "od -tx4",
    ],
)  # fmt: skip
def test_the_real_tools_dumps_come_back(command):
    if not shutil.which(command.split()[0]):
        pytest.skip("the tool isn't installed")
    for data in samples(20):
        text = subprocess.run(command.split(), input=data, capture_output=True, check=True).stdout.decode()
        assert parse_hex(text) == data, text


@pytest.mark.parametrize(
    ("text", "data"),
    [
        ("0000   82 00 01 00 00 05 ff fd", BALL),
        ("0000 82 00 01 00 00 05 ff fd ........", BALL),
        ("0000   61 63                                             ab", b"ac"),
        ("0000 0000 002a", b"\0\0\0\0\0*"),
        ("hex:0000 00 00 00 2a", b"\0\0\0\0\0*"),
        ("0000000 0082 0001 0500 fdff\n0000010", BALL),
        ("0000000 6261 0063\n0000003", b"abc"),
        ("0000000   H   i      \\r  \\n 377\n0000006", b"Hi \r\n\xff"),
        ("00000000: 64636261  abcd", b"abcd"),
        ("0x7ffe10 <buffer>:\t0x82\t0x00", b"\x82\0"),
        (r"b'B6\x00\x12'", b"B6\0\x12"),
        (r"b'\x83 \x02'", b"\x83 \x02"),
        (r'char *m = "MISS\r\n" "\0";', b"MISS\r\n\0"),
        ("uint8_t m[] = {0x82, 0, 10, 'a'}; // a ball", b"\x82\0\na"),
        ("[130, 0, 1]", b"\x82\0\1"),
        ("[82, 00, 01]", b"\x82\0\1"),
        ("bytes.fromhex('82 00')", b"\x82\0"),
        ("ggABAAAF//0=", BALL),
        ('   0.005  0 ← host    data 2 bytes: hex:6869 "hi"', b"hi"),
    ],
)
def test_forms_that_look_alike_are_told_apart(text, data):
    assert parse_hex(text) == data


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("0000 82 00 01 00", "could be a dump's offset"),
        ("[10, 20, 30]", "decimal or hex"),
        ("b'8200'", "hexlify"),
        (r"B6\x00\x12", "keep the quotes"),
        ("0000000 6261 0063", "last line"),
        ("0000000" + " 0101" * 8 + "\n*\n0000040", "with -v"),
        ("0000000   0   1 130\n0000003", "decimal, octal or characters"),
        ("00000000: 00010082 fdff0500  ........", "either byte order"),
        ("0000  82 00\n0010  01 00", "doesn't follow"),
        ("00000000  00\n*\nffffff00", "more than"),
        ("uint16_t m[] = {0x8200};", "not one byte"),
        ("   0.005  0 ← host    data 99 bytes: hex:6869...", "only the first bytes"),
        ("00000000  41 00\n\t00000000  82 00\n00000002  00 05", "both peers"),
        ("4500 0028 0001 0000 4011 7cc2 7f00 0001 7f00 0001 0001 0002 0014 0000 82", "cut short"),
    ],
)
def test_what_could_be_misread_is_refused(text, words):
    with pytest.raises(LanguageError, match=words):
        parse_hex(text)


@pytest.mark.parametrize(
    "command",
    [
        "tcpdump -nx", "tcpdump -nXX", "tshark -x", "tshark -qz follow,tcp,hex,0",
        "tshark -qz follow,tcp,raw,0", "tshark -qz follow,tcp,yaml,0",
    ],
)  # fmt: skip
def test_a_dumped_capture_decodes_to_its_messages(command):
    if not shutil.which(command.split()[0]):
        pytest.skip("the tool isn't installed")
    text = subprocess.run([*command.split(), "-r", GAME], capture_output=True, check=True, text=True).stdout
    expected = [event.raw for event in netcord.read(GAME, "kind == message")]
    assert [message.raw for message in netcord.decode("sppbtp", text)] == expected


@pytest.mark.parametrize(
    "text",
    [
        "  12.345  0 → player1 BALL_UPDATE x=512 y=256 vx=5 vy=-3 # a remark",
        "   0.005  0 ← server  BALL_UPDATE x=512 y=256\n                        vx=5 vy=-3\n"
        "              ✗ error by the server: too fast,\n                and more [pong.speed]\n"
        "    0000  82 00 01 00 00 05 ff fd                          ........\n",
        '{"kind":"message","no":2,"from":"client","protocol":"pong","type":"BALL_UPDATE",'
        '"fields":{"x":512,"y":256,"vx":5,"vy":-3},"raw":"820001000005fffd","findings":[]}',
    ],
)
def test_netcords_own_output_is_taken_back(text):
    assert parse_message(text, PROTOCOLS["pong"]).raw == BALL
    assert [message.raw for message in netcord.decode("pong", text)] == [BALL]
    assert parse_rule(f"inject {text}", VOCABULARY).action.content["pong"].build().raw == BALL


def test_an_edited_record_keeps_the_bits_that_no_field_shows():
    record = (
        '{"kind":"message","no":2,"from":"client","type":"BAT_UPDATE",'
        '"fields":{"position":256,"velocity":6},"raw":"45000005","findings":[]}'
    )
    assert parse_message(record, PROTOCOLS["pong"]).raw.hex() == "45000006"
    assert parse_hex(record).hex() == "45000005"


PARTS = """0000 0010 0000000 0000020 00000000: 0x0000: 82 00 8200 * b'a' "\\x0" { } [ ] , = ; /* */ |ab| hex:
base64: 061141 141 \\0 peer0_0[] → data"""


@given(st.lists(st.tuples(st.sampled_from(PARTS.split()), st.sampled_from(["", " ", "  ", "\n", "\n\t"]))))
def test_any_paste_gives_bytes_or_is_refused(parts):
    try:
        writes = parse_writes("".join(part + gap for part, gap in parts))
    except LanguageError:
        return
    assert all(write.data for write in writes)
