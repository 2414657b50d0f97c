"""A game is found and decoded though the capture cut or lost its packets, and no peer is blamed."""

import pytest

from tests.support.damage import blame, packets_of, payload_of, said, sent_by
from tests.support.match import decode
from tests.support.packets import Dialogue, ethernet, ip_udp, packet
from tests.support.paths import SAMPLES

WSPONG = packets_of(SAMPLES / "wspong/local-game.pcap")
PACMAN_UPDATE = bytes.fromhex("0b0312")


def cut(packets, snaplen):
    return [(time, link_type, data[:snaplen], *rest) for time, link_type, data, *rest in packets]


@pytest.mark.parametrize("side", ["client", "server", None])
def test_an_upgrade_that_is_cut_short_loses_no_message(side):
    packets = sent_by(side, WSPONG) if side else WSPONG
    events = decode(cut(packets, 128))
    assert said(events) == said(decode(packets)) != []
    assert blame(events) <= blame(decode(WSPONG))


def test_an_upgrade_that_is_lost_after_the_tcp_handshake_loses_no_message():
    packets = [each for each in WSPONG if not payload_of(each).startswith((b"GET ", b"HTTP/"))]
    assert said(decode(packets)) == said(decode(WSPONG))


def test_a_cut_page_request_is_no_websocket():
    talk = Dialogue()
    request = b"GET / HTTP/1.1\r\nCookie: " + b"x" * 200 + b"\r\n\r\n"
    reply = b"HTTP/1.1 200 OK\r\n\r\n"
    packets = [*talk.handshake(), talk.send(0, 0, request), talk.send(1, 0, reply, acked=len(request))]
    assert {event.channel.link.transport for event in decode(cut(packets, 96), show_all=True)} == {"tcp"}


def test_one_direction_does_not_show_who_left_first():
    assert ("websocket.no-close", "server") in blame(decode(WSPONG))
    assert blame(decode(sent_by("client", WSPONG))) == set()


@pytest.mark.parametrize(
    ("kept", "expected"),
    [
        (2, [("data", PACMAN_UPDATE[:2]), ("gap", b"")]),
        (3, [("message", PACMAN_UPDATE), ("gap", b"")]),
        (5, [("message", PACMAN_UPDATE), ("data", PACMAN_UPDATE[:2]), ("gap", b"")]),
    ],
)
def test_a_cut_datagram_keeps_its_whole_messages(kept, expected):
    _, *events = decode([packet(ethernet(ip_udp(PACMAN_UPDATE * 2)), snaplen=42 + kept)], "pacman")
    assert [(event.kind, event.raw) for event in events] == expected
    assert (events[-1].details, blame(events)) == ({"length": 6 - kept}, set())


def test_a_greeting_that_was_lost_with_the_syn_ack_is_nobodys_fault():
    packets = packets_of(SAMPLES / "sppbtp/crlf-clean-full-game.pcap")
    greeting = next(at for at, each in enumerate(packets) if payload_of(each))
    events = decode([packets[0], *packets[greeting + 1 :]])
    assert (len(said(events)), blame(events)) == (14, blame(decode(packets)))
