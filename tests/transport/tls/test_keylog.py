import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.transport.tls.keylog import KeyLog
from dissectors.toolkit import NetcordError

RANDOM, OTHER, SECRET = b"\xab" * 32, b"\x01" * 32, b"\xcd" * 48
LINE = f"CLIENT_RANDOM {RANDOM.hex()} {SECRET.hex()}\n"
OTHER_LINE = LINE.replace("ab", "01")


def loaded(path, content):
    path.write_bytes(content)
    keys = KeyLog()
    keys.load(path)
    return keys


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        LINE.strip(),
        LINE.replace("\n", "  \r\n"),
        f"# café\r\r{LINE.swapcase()}",
        "  " + LINE.replace(" ", "\t "),
        f"{LINE}# {LINE.replace('cd', 'ee')}EXPORTER_SECRET 00 00\nCLIENT_RANDOM {RANDOM.hex()} abc\n",
    ],
    ids=range(5),
)
def test_a_key_log_as_people_save_it(tmp_path, text, encoding):
    assert loaded(tmp_path / "k", text.encode(encoding)).secret("CLIENT_RANDOM", RANDOM) == SECRET


def test_utf16_appended_to_utf8(tmp_path):
    keys = loaded(tmp_path / "k", LINE.encode() + OTHER_LINE.encode("utf-16"))
    assert keys.latest_sessions(5) == [OTHER, RANDOM]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\r\n", "is empty"),
        (b"-----BEGIN PRIVATE KEY-----", "PEM"),
        (b"\xd4\xc3\xb2\xa1", "has no line like"),
    ],
)
def test_a_file_without_keys_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(NetcordError, match=cause):
        loaded(tmp_path / "k", content)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(NetcordError, match=r"key log .* doesn't exist"):
        KeyLog().load(tmp_path / "k")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("written", [0, 21, 143])
def test_a_growing_file_is_read_again_even_if_it_ended_inside_a_line(tmp_path, written, encoding):
    path = tmp_path / "k"
    keys = loaded(path, (OTHER_LINE * 20 + LINE[:written]).encode(encoding))
    with path.open("ab") as file:
        file.write(LINE[written:].encode(encoding))
    assert keys.secret("CLIENT_RANDOM", RANDOM) == SECRET


def test_a_file_that_is_written_anew_or_removed(tmp_path):
    path = tmp_path / "k"
    keys = loaded(path, OTHER_LINE.encode() * 20)
    path.write_text(LINE + "#\n" * 9000)
    assert keys.secret("CLIENT_RANDOM", RANDOM) == SECRET
    path.unlink()
    assert keys.secret("CLIENT_RANDOM", bytes(32)) is None


@given(st.binary())
def test_noise_around_an_entry_does_not_hide_it(noise):
    assert KeyLog().add(noise + b"\n" + LINE.encode() + noise) == 1


@pytest.mark.parametrize("start", [None, b"", b"# TLS secrets log file\r\n"])
def test_a_live_key_log_may_be_yet_to_be_written(tmp_path, start):
    keys, path = KeyLog(), tmp_path / "keys.log"
    if start is not None:
        path.write_bytes(start)
    keys.load(path, may_be_new=True)
    path.write_bytes((start or b"") + b"CLIENT_RANDOM %064x %096x\n" % (7, 8))
    assert keys.secret("CLIENT_RANDOM", (7).to_bytes(32)) == (8).to_bytes(48)


def test_a_live_key_log_is_still_refused_if_it_is_something_else_or_nowhere(tmp_path):
    (tmp_path / "key.pem").write_text("-----BEGIN PRIVATE KEY-----")
    for name, cause in [("key.pem", "PEM"), ("no/keys.log", "doesn't exist")]:
        with pytest.raises(NetcordError, match=cause):
            KeyLog().load(tmp_path / name, may_be_new=True)
