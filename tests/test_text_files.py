import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer import text_files
from analyzer.text_files import decode_text, read_text
from dissectors.toolkit import NetcordError

TEXT = 'set text = "café"\n\n# a comment\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, newline):
    path = tmp_path / "rules"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, "rule file") == TEXT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_joined_files_lose_all_their_marks(encoding):
    assert decode_text(TEXT.encode(encoding) * 2) == TEXT * 2


def test_an_unreadable_path_names_the_cause(tmp_path):
    with pytest.raises(NetcordError, match=r"rule file .* doesn't exist"):
        read_text(tmp_path / "absent", "rule file")
    with pytest.raises(NetcordError, match="is a folder"):
        read_text(tmp_path, "rule file")


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "MAX_TEXT_FILE_BYTES", 4)
    path = tmp_path / "rules"
    path.write_bytes(b"drop")
    assert read_text(path, "rule file") == "drop"
    path.write_bytes(b"drop\n")
    with pytest.raises(NetcordError, match="larger than"):
        read_text(path, "rule file")


@given(st.binary())
def test_any_bytes_give_printable_text_with_plain_line_ends(data):
    assert b"\r" not in decode_text(data).encode()
