import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.sessions.registry import Registry
from tests.support.damage import blame
from tests.support.match import decode
from tests.support.packets import Dialogue

ACCEPT = b"HTTP/1.1 101 \r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: x\r\n\r\n"


def from_server(protocol, *texts):
    talk = Dialogue()
    frames = b"".join(bytes([0x81, len(text)]) + text for text in texts)
    return decode([*talk.handshake(), talk.send(1, 0, ACCEPT + frames)], protocol)


def test_a_websocket_message_ends_a_line():
    events = from_server("sppbtp", b"SERV 3", b"MISS oh")
    assert [(event.type, event.raw) for event in events[2:]] == [("SERV", b"SERV 3"), ("MISS", b"MISS oh")]


def test_text_that_is_no_message_is_one_fault():
    assert blame(from_server("wspong", b"hello")) == {("wspong.framing", "server")}


# Engine.IO is a further carrier, whose own bytes are in no payload.
@pytest.mark.parametrize("protocol", [one.name for one in Registry() if "engineio" not in one.transports])
@given(payloads=st.lists(st.binary(max_size=20), max_size=5))
def test_any_protocol_shows_every_payload_byte_once(protocol, payloads):
    events = from_server(protocol, *payloads)
    # A protocol may have controls of its own, which are payloads too.
    shown = [event.raw for event in events if event.kind != "control" or event.message is not None]
    assert b"".join(shown) == b"".join(payloads)
