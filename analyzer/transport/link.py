"""Finds the IP packet inside a frame.

A frame that ends too early raises IndexError or struct.error, which the caller counts.
"""

import functools
import re
import struct
import sys
from collections.abc import Callable
from contextlib import suppress

from analyzer.capture.packets import ETHERNET, LINUX_SLL, LINUX_SLL2, LOOP, NULL, RAW_IP
from analyzer.limits import NESTED_HEADERS
from analyzer.transport.headers import IPV4, IPV6, TCP, UDP, Ignored, UnsupportedLink

BRIDGED_ETHERNET = 0x6558
TOO_DEEP = f"more than {NESTED_HEADERS} nested headers"
OTHER_PROTOCOLS = "other link-layer protocols"
ENCRYPTED = "encrypted 802.11 (decrypt it with airdecap-ng)"
WIRELESS, RADIOTAP, PKTAP = 105, 127, 258
LINK_NAMES = {
    ETHERNET: "Ethernet",
    RAW_IP: "raw IP",
    LINUX_SLL: "Linux cooked",
    LINUX_SLL2: "Linux cooked v2",
    NULL: "BSD loopback",
    WIRELESS: "802.11",
    RADIOTAP: "radiotap",
    PKTAP: "PKTAP",
}
"""The link types that a mislabelled frame is tried as."""

_VLAN_TAGS = (0x8100, 0x88A8, 0x9100, 0x9200)
_MPLS = (0x8847, 0x8848)
_PPPOE, _PPP = 0x8864, 0x880B
_LONGEST_802_3 = 1500
_SNAP = b"\xaa\xaa\x03"
_SNAP_OF_IP = re.compile(rb"\xaa\xaa\x03\0\0\0(?:\x08\0|\x86\xdd)")
_NFLOG_PAYLOAD = 9
_USER_TYPES = range(147, 163)
_APPLE_PKTAP = 149
# Ethernet's padding and checksum, which are longer than what 802.11's ciphers leave behind.
_LONGEST_TRAILER = 22
_PPP_PROTOCOLS = {0x21: IPV4, 0x57: IPV6, 0x281: _MPLS[0]}
_NAMES = {
    0x0806: "ARP",
    0x8035: "ARP",
    0x8809: "LACP",
    0x8863: "PPPoE discovery",
    0x888E: "EAPOL",
    0x88CC: "LLDP",
    0x88F7: "PTP",
}

Span = tuple[int, int]
"""Where an IP packet starts, and where the link layer says that it ends."""
OPEN_END = sys.maxsize

_word = struct.Struct("!H").unpack_from


def find_ip(link_type: int, data: bytes) -> tuple[bytes, Span]:
    """The bytes that hold the frame's IP packet, and where in them it is."""
    if reader := _LINKS.get(link_type):
        return data, reader(data)
    raise UnsupportedLink(f"link type {link_type}{_registered_name(link_type)}, which is not supported")


def real_link_type(label: int, data: bytes, wire_length: int) -> int | None:
    """Another link type under which the frame holds exactly one TCP or UDP packet, if there is one.

    A link type that netcord doesn't know may mean anything, so it is not guessed at. The exception is the
    private number that macOS uses for PKTAP.
    """
    candidates = LINK_NAMES if label in _LINKS else (PKTAP,) if label == _APPLE_PKTAP else ()
    for link_type in candidates:
        with suppress(Ignored, IndexError, struct.error):
            if link_type != label and ends_with_ip(data, _LINKS[link_type](data)[0], wire_length):
                return link_type
    return None


def ends_with_ip(data: bytes, at: int, stop: int) -> bool:
    """Whether the bytes from `at` to `stop` are a TCP or UDP packet, going by its header and length."""
    if data[at] >> 4 == 6:
        protocol, length = data[at + 6], 40 + _word(data, at + 4)[0]
    elif 0x45 <= data[at] <= 0x4F:
        # Segmentation offload leaves a length of 0, which is believed only behind a header that names IP.
        protocol, length = data[at + 9], _word(data, at + 2)[0] or (stop - at if at > 4 else OPEN_END)
    else:
        return False
    return protocol in (TCP, UDP) and 0 <= stop - at - length <= _LONGEST_TRAILER


def nested(link_type: int, data: bytes, at: int) -> Span:
    """Finds IP in a whole frame that starts at `at`, behind a header that names its link type."""
    if link_type not in LINK_NAMES.keys() - {PKTAP} and link_type != 12:
        raise Ignored(OTHER_PROTOCOLS)
    return at + _LINKS[link_type](data[at:])[0], OPEN_END


def unwrap(ethertype: int, data: bytes, at: int) -> Span:
    """Finds IP, given that what starts at `at` has this EtherType."""
    end = OPEN_END
    for _ in range(NESTED_HEADERS):
        if ethertype in (IPV4, IPV6):
            return at, end
        if ethertype in _VLAN_TAGS:
            ethertype, at = _word(data, at + 2)[0], at + 4
        elif ethertype == BRIDGED_ETHERNET:
            ethertype, at = _word(data, at + 12)[0], at + 14
        elif ethertype in _MPLS:
            bottom, at = data[at + 2] & 1, at + 4
            if bottom and data[at] >> 4:
                return at, end
            if bottom:  # A pseudowire's control word.
                ethertype, at = BRIDGED_ETHERNET, at + 4
        elif ethertype == _PPPOE:
            # Some access equipment counts Ethernet's padding into IP's length, but not into this one.
            (length,) = _word(data, at + 4)
            ethertype, at, end = _PPP, at + 6, at + 6 + length if length else end
        elif ethertype == _PPP:
            ethertype, at = _ppp(data, at)
        elif ethertype > _LONGEST_802_3:
            raise Ignored(_NAMES.get(ethertype, OTHER_PROTOCOLS))
        elif data.startswith(_SNAP, at):
            ethertype, at = _word(data, at + 6)[0], at + 8
        else:
            raise Ignored(OTHER_PROTOCOLS)
    raise Ignored(TOO_DEEP)


def _ppp(data: bytes, at: int) -> tuple[int, int]:
    if data.startswith(b"\xff\x03", at):
        at += 2
    # An odd first byte is a protocol number compressed to one byte (RFC 1661, 6.5).
    protocol, at = (data[at], at + 1) if data[at] & 1 else (_word(data, at)[0], at + 2)
    if protocol not in _PPP_PROTOCOLS:
        raise Ignored("PPP control or compressed data")
    return _PPP_PROTOCOLS[protocol], at


def _typed(type_at: int, length: int) -> Callable[[bytes], Span]:
    return lambda data: unwrap(_word(data, type_at)[0], data, length)


def _serial(data: bytes) -> Span:
    cisco_hdlc = data[0] in (0x0F, 0x8F)
    return unwrap(_word(data, 2)[0], data, 4) if cisco_hdlc else unwrap(_PPP, data, 0)


def _nflog(data: bytes) -> Span:
    # Attributes are in the byte order of the machine that captured them, and their types are small.
    attribute = struct.Struct("<HH" if data[6] else ">HH")
    at = 4
    while at < len(data):
        length, kind = attribute.unpack_from(data, at)
        if kind == _NFLOG_PAYLOAD:
            return at + 4, OPEN_END
        at += max(4, length + 3 & ~3)
    raise Ignored("NFLOG records without a packet")


def _pktap(data: bytes) -> Span:
    """macOS puts this header, which names the real link type, on captures of several interfaces."""
    length, _, link_type = struct.unpack_from("<III", data)
    return nested(link_type, data, length)


def _wireless(data: bytes, at: int = 0) -> Span:
    """An 802.11 header's length depends on many flags and on the driver, so this looks for what follows."""
    is_data, is_protected = data[at] & 0x4C == 0x08, data[at + 1] & 0x40
    # Some drivers decrypt a frame, and leave it marked as protected.
    if is_data and (snap := _SNAP_OF_IP.search(data, at + 24, at + 72)):
        return snap.end(), OPEN_END
    raise Ignored(ENCRYPTED if is_protected else "802.11 without IP")


def _prism(data: bytes) -> Span:
    """Its length is in the byte order of the machine that captured it. An AVS header has it there too."""
    return _wireless(data, min(struct.unpack_from(order + "4xI", data)[0] for order in "<>"))


def _ppi(data: bytes) -> Span:
    length, link_type = struct.unpack_from("<2xHI", data)
    return nested(link_type, data, length)


@functools.cache
def _registered_name(link_type: int) -> str:
    if link_type in _USER_TYPES:
        return f" (USER{link_type - _USER_TYPES.start})"
    from scapy import data

    names = (name for name, value in vars(data).items() if name.startswith("DLT_") and value == link_type)
    return next((f" ({name.removeprefix('DLT_')})" for name in names), "")


# The BSD loopback's family numbers differ by system, so IP's own version field decides there.
_LINKS: dict[int, Callable[[bytes], Span]] = {
    ETHERNET: _typed(12, 14),
    LINUX_SLL: _typed(14, 16),
    LINUX_SLL2: _typed(0, 20),
    **dict.fromkeys((NULL, LOOP), lambda data: (4, OPEN_END)),
    **dict.fromkeys((RAW_IP, 12, 14, 228, 229), lambda data: (0, OPEN_END)),
    **dict.fromkeys((9, 50, 104), _serial),  # PPP, PPP in HDLC framing, Cisco HDLC
    51: lambda data: unwrap(_PPPOE, data, 0),
    117: lambda data: (data[0] + 3 & ~3, OPEN_END),  # PFLOG
    204: lambda data: unwrap(_PPP, data, 1),  # PPP after a direction byte
    239: _nflog,
    PKTAP: _pktap,
    WIRELESS: _wireless,
    RADIOTAP: lambda data: _wireless(data, struct.unpack_from("<2xH", data)[0]),
    119: _prism,
    192: _ppi,
}
