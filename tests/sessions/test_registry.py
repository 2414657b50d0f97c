import pytest

from analyzer.sessions.registry import Registry
from dissectors.toolkit import NetcordError

DECLARATION = """
from netcord import Message, Protocol, Tag, UInt

class Hop(Message):
    kind = Tag(b"HOP")
    height = UInt(bits=8)

class Hopper(Protocol):
    name = "hopper"
    messages = [Hop]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_loads_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "hop.py").write_text(DECLARATION, encoding, newline="\r\n")
    assert Registry([str(tmp_path / "hop.py")])["hopper"].decode([b"HOP\7"], "client")[0].fields == {
        "height": 7
    }


def test_an_entry_point_needs_no_flag(tmp_path, monkeypatch):
    (tmp_path / "hopper_module.py").write_text(DECLARATION)
    (metadata := tmp_path / "hopper-1.dist-info").mkdir()
    (metadata / "METADATA").write_text("Name: hopper\nVersion: 1\n")
    (metadata / "entry_points.txt").write_text("[netcord.protocols]\nhopper = hopper_module:Hopper\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "hopper" in Registry()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("UInt(bits=8)", "UInt(bits=7)", r"Hop\.height: it ends 7 bits into a byte"),
        ("UInt(bits=8)", "Unit(bits=8)", r"hop\.py, line 6: NameError"),
        ("class Hop(Message):", "class Hop(Message)", r"hop\.py, line 4"),
        ('"hopper"', '"tcp"', "can't be called tcp"),
        ("Hopper(Protocol)", "Hopper", "declares no protocol"),
    ],
)
def test_a_mistake_in_a_file_is_located(tmp_path, old, new, complaint):
    (tmp_path / "hop.py").write_text(DECLARATION.replace(old, new))
    with pytest.raises(NetcordError, match=complaint):
        Registry([str(tmp_path / "hop.py")])


def test_a_file_can_import_its_neighbours(tmp_path):
    messages, protocol = DECLARATION.split("class Hopper")
    (tmp_path / "hop_messages.py").write_text(messages)
    (tmp_path / "hop.py").write_text(f"from hop_messages import *\nclass Hopper{protocol}")
    assert "hopper" in Registry([str(tmp_path / "hop.py")])
