"""From a frame to its payload: link types, tunnels, extension headers and fragments."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer import limits
from tests.support.packets import (
    CLIENT,
    CLIENT6,
    SERVER,
    SERVER6,
    Dialogue,
    ethernet,
    ip,
    ip_udp,
    packet,
    reassemble,
    udp,
)

H = bytes.fromhex
V4, V6 = ip_udp(b"game"), ip_udp(b"game", CLIENT6, SERVER6)
WIFI = H("0801 0000") + bytes(20) + H("aaaa03000000")


def outer(protocol, body):
    return ethernet(ip("192.0.2.1", "192.0.2.2", protocol, body))


def vxlan(frame):
    return outer(17, udp(40000, 4789, H("0800000000000100") + frame))


def wrappings(body):
    six = body[0] >> 4 == 6
    kind, ppp = H("86dd" if six else "0800"), H("0057" if six else "0021")
    return {
        "ethernet": (1, ethernet(body) + bytes(14)),
        "vlan": (1, ethernet(H("0005") + kind + body, 0x8100)),
        "qinq": (1, ethernet(H("0005 8100 0006") + kind + body, 0x88A8)),
        "snap": (1, ethernet(H("aaaa03000000") + kind + body, len(body) + 8)),
        "mpls": (1, ethernet(H("00001040 00002140") + body, 0x8847)),
        "pppoe": (1, ethernet(H("11000001") + struct.pack("!H", len(body) + 2) + ppp + body, 0x8864)),
        "sll": (113, bytes(14) + kind + body),
        "sll2": (276, kind + bytes(18) + body),
        "null": (0, H("1e000000" if six else "02000000") + body),
        "loop": (108, H("00000018" if six else "00000002") + body),
        "raw": (101, body),
        "raw by version": (229 if six else 228, body),
        "ppp": (9, H("ff03") + ppp + body),
        "compressed ppp": (9, ppp[1:] + body),
        "cisco hdlc": (104, H("0f00") + kind + body),
        "nflog": (239, H("02000000 0500 0a00 41000000") + struct.pack("<HH", len(body) + 4, 9) + body),
        "big-endian nflog": (239, H("02000000") + struct.pack(">HH", len(body) + 4, 9) + body),
        "pflog": (117, b"\x3d" + bytes(63) + body),
        "pktap": (258, struct.pack("<III96x", 108, 1, 1) + ethernet(body)),
        "802.11": (105, WIFI + kind + body),
        "radiotap": (127, H("0000 0800 00000000") + WIFI + kind + body),
        "802.11 with HT control": (105, H("8881") + bytes(28) + WIFI[24:] + kind + body),
        "802.11 subframe": (105, H("8801") + bytes(22) + H("8000") + bytes(14) + WIFI[24:] + kind + body),
        "padded radiotap": (127, H("0000 0900 02000000 20 8801") + bytes(26) + WIFI[24:] + kind + body),
        "ppi": (192, H("0000 0800 01000000") + ethernet(body)),
        "ip in ip": (1, outer(41 if six else 4, body)),
        "gre": (1, outer(47, H("3000") + kind + bytes(8) + body)),
        "erspan": (1, outer(47, H("1000 88be") + bytes(12) + ethernet(body))),
        "vxlan": (1, vxlan(ethernet(body))),
        "geneve": (1, outer(17, udp(40000, 6081, H("0100 6558 00000100 00000000") + ethernet(body)))),
    }


@pytest.mark.parametrize("name", wrappings(V4))
@pytest.mark.parametrize(("body", "ends"), [(V4, (CLIENT, SERVER)), (V6, (CLIENT6, SERVER6))], ids=["4", "6"])
def test_every_wrapping_gives_the_same_datagrams(name, body, ends):
    link_type, frame = wrappings(body)[name]
    (stream,) = reassemble([packet(frame, 0, link_type), packet(frame, 1, link_type)]).streams
    assert (stream.ends, stream.events) == (ends, [("data", 0, b"game")] * 2)


@pytest.mark.parametrize(("link_type", "name"), [(147, " (USER0)"), (189, " (USB_LINUX)"), (9999, "")])
def test_an_unsupported_link_type_is_named_once(link_type, name):
    run = reassemble([packet(ethernet(V4), 0, link_type)] * 3)
    reason = f"link type {link_type}{name}, which is not supported"
    assert run.table.ignored == {reason: 3}
    assert [reason in warning for warning in run.warnings] == [True]


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (ethernet(bytes(28), 0x0806), "ARP"),
        (vxlan(ethernet(bytes(28), 0x0806)), "ARP"),
        (outer(1, H("0303 0000 00000000") + V4), "ICMP"),
        (ethernet(V4)[:30], "malformed or cut-off headers"),
        (ethernet(H("0005 8100") * 40, 0x8100), "more than 32 nested headers"),
    ],
)
def test_other_packets_are_counted_by_reason(frame, reason):
    run = reassemble([packet(frame)])
    assert (run.streams, run.table.ignored) == ([], {reason: 1})


def test_a_game_may_use_a_tunnels_port():
    frame = ethernet(ip_udp(b"x" * 40, CLIENT, ("10.0.0.2", 4789)))
    assert reassemble([packet(frame)]).streams[0].sent(0) == b"x" * 40


def test_pppoe_cuts_off_padding_that_ip_counts():
    body = Dialogue().send(0, 0, b"ab" + bytes(4))[2][14:]
    frame = ethernet(H("11000001 002c 0021") + body, 0x8864)
    assert reassemble([packet(frame)]).streams[0].events == [("data", 0, b"ab")]


def test_ipv6_extension_headers_are_passed_and_a_route_ends_at_its_last_hop():
    last_hop = H("20010db8" + "00" * 11 + "02")
    headers = H("2b00") + bytes(6) + H("3302 0001 00000000") + last_hop + H("1101") + bytes(10)
    frame = ethernet(ip(CLIENT6[0], "2001:db8::9", 0, headers + udp(50000, 5432, b"game")))
    (stream,) = reassemble([packet(frame)]).streams
    assert (stream.ends, stream.sent(0)) == ((CLIENT6, SERVER6), b"game")


PAYLOAD = bytes(range(40))


def fragments(six=False, ident=7, payload=PAYLOAD):
    whole = udp(50000, 5432, payload)
    frames = []
    for at in range(0, len(whole), 16):
        piece, more = whole[at : at + 16], at + 16 < len(whole)
        if six:
            frames.append(ip(CLIENT6[0], SERVER6[0], 44, struct.pack("!BxHI", 17, at | more, ident) + piece))
        else:
            frames.append(ip(CLIENT[0], SERVER[0], 17, piece, ident=ident, fragment=more << 13 | at // 8))
    return [packet(ethernet(frame) + bytes(4)) for frame in frames]


@pytest.mark.parametrize("six", [False, True])
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 1, 2, 0)])
def test_fragments_make_one_datagram_and_all_belong_to_its_flow(six, order):
    seen = []
    run = reassemble(
        [fragments(six)[n] for n in order], on_packet=lambda frame, _, stream: seen.append((frame, stream))
    )
    (stream,) = run.streams
    assert (stream.events, stream.stamps[0][1]) == ([("data", 0, PAYLOAD)], len(order))
    assert seen == [(frame + 1, stream) for frame in range(len(order))]


def test_a_datagram_ends_where_one_of_its_fragments_was_cut():
    first, (time, _, frame, length, _), last = fragments()
    run = reassemble([first, (time, 1, frame[:-8], length, None), last])
    assert run.streams[0].events == [("data", 0, PAYLOAD[:20]), ("gap", 0, 20)]


def test_fragments_of_different_datagrams_with_one_id_are_not_mixed():
    run = reassemble([*fragments(payload=bytes(40))[:2], *fragments()])
    assert (run.streams[0].sent(0), run.table.ignored) == (PAYLOAD, {"incomplete IP fragments": 2})


def test_fragments_wait_only_so_long():
    *early, (time, *last) = fragments()
    run = reassemble([*early, (time + limits.FRAGMENT_SECONDS + 1, *last)])
    assert (run.streams, run.table.ignored) == ([], {"incomplete IP fragments": 3})


@pytest.mark.parametrize(("limit", "value"), [("FRAGMENTS_PER_DATAGRAM", 4), ("FRAGMENT_BYTES", 3500)])
def test_fragments_past_a_limit_are_dropped_and_the_rest_goes_on(monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    run = reassemble([*fragments(ident=1, payload=bytes(99))[:4], *fragments()])
    assert (run.streams[0].sent(0), run.table.ignored) == (PAYLOAD, {"IP fragments past the limit": 4})


SEEDS = [
    *wrappings(V4).values(),
    *wrappings(V6).values(),
    *((1, each[2]) for each in (*fragments(), *fragments(six=True), *Dialogue().handshake())),
]


def test_a_fragment_captured_twice_is_no_part_of_the_next_datagram():
    packets = []
    for time, text in enumerate([b"first", b"other"]):
        head, tail = udp(CLIENT[1], SERVER[1], text)[:8], text
        for piece, place in [(head, 0x2000)] * 2 + [(tail, 1)] * 2:
            packets.append(packet(ethernet(ip(CLIENT[0], SERVER[0], 17, piece, fragment=place)), time))
    run = reassemble(packets)
    assert (run.streams[0].sent(0), run.table.ignored) == (b"firstother", {"IP fragments captured twice": 2})


EDITS = st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=4)


@given(
    st.lists(
        st.tuples(st.sampled_from(SEEDS), EDITS, st.none() | st.integers(0, 99)), min_size=10, max_size=40
    )
)
def test_damaged_frames_are_all_accounted_for(cases):
    packets, seen = [], []
    for (link_type, frame), edits, snaplen in cases:
        damaged = bytearray(frame)
        for at, value in edits:
            damaged[at % len(damaged)] = value
        packets.append(packet(bytes(damaged), 0, link_type, snaplen=snaplen))
    run = reassemble(packets, on_packet=lambda frame, _, stream: seen.append((frame, stream)))
    assert sorted(frame for frame, _ in seen) == list(range(1, len(packets) + 1))
    assert sum(stream is None for _, stream in seen) == run.table.ignored.total()


def pktap(frame):
    return struct.pack("<III", 108, 1, 1).ljust(108, b"\0") + frame


@pytest.mark.parametrize(
    ("label", "wrap", "real"),
    [
        (1, lambda body, kind: WIFI + kind + body, "802.11"),
        (1, lambda body, kind: H("0000 0800 00000000") + WIFI + kind + body + bytes(4), "radiotap"),
        (1, lambda body, kind: body, "raw IP"),
        (1, lambda body, kind: bytes(12) + H("0000") + kind + body, "Linux cooked"),
        (101, lambda body, kind: ethernet(body), "Ethernet"),
        (113, lambda body, kind: ethernet(body), "Ethernet"),
        (149, lambda body, kind: pktap(ethernet(body)), "PKTAP"),
    ],
)
@pytest.mark.parametrize(("body", "kind"), [(V4, H("0800")), (V6, H("86dd"))], ids=["IPv4", "IPv6"])
def test_a_mislabelled_frame_is_read_as_what_it_is(label, wrap, real, body, kind):
    run = reassemble([packet(wrap(body, kind), time, label) for time in (0, 1)])
    assert (run.streams[0].sent(0), run.table.ignored) == (b"gamegame", {})
    (warning,) = run.warnings
    assert f"are {real} frames" in warning


def test_wireless_and_wired_frames_may_share_a_label():
    frames = [WIFI + H("0800") + ip_udp(b"air"), ethernet(ip_udp(b"wire"))]
    assert reassemble([packet(frame, at) for at, frame in enumerate(frames)]).streams[0].sent(0) == b"airwire"


def test_a_frame_that_only_resembles_ip_stays_unread():
    run = reassemble([packet(V4 + bytes(100))])
    assert (run.streams, run.warnings, run.table.has_unread_frames) == ([], [], True)


@pytest.mark.parametrize("port", [37008, 9000])
@pytest.mark.parametrize(
    "mirrored",
    [H("01000001 01") + ethernet(V4), H("01000012 00 0a0101 29020101 01") + WIFI + H("0800") + V4],
    ids=["Ethernet", "802.11 with tags"],
)
def test_tzsp_gives_the_mirrored_packet(mirrored, port):
    run = reassemble([packet(outer(17, udp(40000, port, mirrored)), time) for time in (0, 1)])
    assert [(stream.ends[1].port, stream.sent(0)) for stream in run.streams] == [(5432, b"gamegame")]


def test_tzsp_that_holds_no_packet_hides_none_of_those_after_it():
    payloads = [
        H("01040000 01"),
        H("01000001 01") + ethernet(bytes(28), 0x806),
        H("01000001 01") + ethernet(V4),
    ]
    run = reassemble([packet(outer(17, udp(40000, 37008, payload))) for payload in payloads])
    assert (run.streams[0].sent(0), run.table.ignored) == (b"game", {"TZSP keep-alives": 1, "ARP": 1})


@pytest.mark.parametrize("payload", [H("01000001"), H("01000001 01") + bytes(40), H("01040000 01")])
def test_a_game_whose_bytes_begin_like_tzsp_is_left_alone(payload):
    assert reassemble([packet(ethernet(ip_udp(payload)))]).streams[0].sent(0) == payload
