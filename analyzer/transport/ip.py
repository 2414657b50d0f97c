"""Finds a frame's TCP segment or UDP datagram, through IP, fragments and tunnels."""

import struct
from contextlib import suppress

from analyzer.capture.packets import ETHERNET, RAW_IP
from analyzer.limits import NESTED_HEADERS
from analyzer.transport.fragments import Defragmenter, Numbered
from analyzer.transport.headers import IPV4, IPV6, TCP, UDP, Ignored, Segment
from analyzer.transport.link import (
    BRIDGED_ETHERNET,
    OPEN_END,
    TOO_DEEP,
    WIRELESS,
    Span,
    ends_with_ip,
    find_ip,
    nested,
    unwrap,
)

MALFORMED = "malformed or cut-off headers"
MORE_OR_OFFSET = 0x3FFF
"""The bits of IPv4's flags and offset that make a packet a fragment."""
FLOW_LABEL = 0xFFFFF
"""All that IPv6 has in place of an id. It is passed on negated, since it doesn't number the packets."""

_IP_IN_IP, _IPV6_IN_IP, _FRAGMENT, _GRE, _AUTHENTICATION = 4, 41, 44, 47, 51
_EXTENSIONS = (0, 43, 60)
_ROUTING = 43
_VXLAN_PORTS, _GENEVE_PORT = (4789, 8472), 6081
_TUNNEL_PORTS = frozenset(port.to_bytes(2) for port in (*_VXLAN_PORTS, _GENEVE_PORT))
_TZSP_PORT = (37008).to_bytes(2)
_TZSP_LINKS = {1: ETHERNET, 7: RAW_IP, 18: WIRELESS}
_NAMES = {
    1: "ICMP",
    2: "IGMP",
    50: "IPsec ESP",
    58: "ICMPv6",
    89: "OSPF",
    103: "PIM",
    112: "VRRP",
    132: "SCTP",
}

_ipv4 = struct.Struct("!2xHHHxB2x8s").unpack_from
_ipv6 = struct.Struct("!IHBx32s").unpack_from
_tcp = struct.Struct("!4sIIBB").unpack_from
_udp = struct.Struct("!4sH2x").unpack_from
_two_words = struct.Struct("!HH").unpack_from


def find_segment(packets: list[Numbered], fragments: Defragmenter) -> Segment | None:
    """Decodes the one packet in the list, or raises Ignored.

    None means that it is a fragment and has been kept. The fragment that completes a datagram
    finds the list extended to all the datagram's packets.
    """
    _, link_type, frame, wire_length, _ = packets[0][1]
    try:
        data, span = find_ip(link_type, frame)
        return _descend(data, span, len(data) + max(0, wire_length - len(frame)), packets, fragments)
    except (IndexError, struct.error):
        raise Ignored(MALFORMED) from None


def _descend(
    data: bytes, span: Span, stop: int, packets: list[Numbered], fragments: Defragmenter
) -> Segment | None:
    """`stop` is where the packet ended on the wire, which may be past the end of `data`."""
    protocol, hosts, ident = _IP_IN_IP, b"", 0
    at, link_end = span
    for _ in range(NESTED_HEADERS):
        fragment = None
        if protocol in (_IP_IN_IP, _IPV6_IN_IP):
            version, header = data[at] >> 4, (data[at] & 15) * 4
            # A length of 0 is left by segmentation offload, and means the rest of the frame.
            if version == 4 and header >= 20:
                length, ident, bits, protocol, hosts = _ipv4(data, at)
                at, stop = at + header, at + length if length else stop
                if bits & MORE_OR_OFFSET:
                    fragment = ident, (bits & 0x1FFF) * 8, bool(bits & 0x2000)
            elif version == 6:
                label, length, protocol, hosts = _ipv6(data, at)
                at, stop, ident = at + 40, at + 40 + length if length else stop, -(label & FLOW_LABEL)
            else:
                raise Ignored(MALFORMED)
            stop = min(stop, link_end)
        elif protocol == TCP:
            ports, seq, ack, words, flags = _tcp(data, at)
            start = at + (words >> 4) * 4
            if not at + 20 <= start <= stop:
                raise Ignored(MALFORMED)
            payload = data[start:stop]
            return TCP, hosts + ports, ident, seq, ack, flags, payload, stop - start - len(payload)
        elif protocol == UDP:
            ports, length = _udp(data, at)
            at, stop = at + 8, min(stop, at + length) if length else stop
            if at > stop:
                raise Ignored(MALFORMED)
            inner = _udp_tunnel(ports, data, at) if ports[2:] in _TUNNEL_PORTS else None
            if (inner := inner or _tzsp(ports, data, at, stop)) is None:
                payload = data[at:stop]
                return UDP, hosts + ports, ident, 0, 0, 0, payload, stop - at - len(payload)
            protocol, (at, link_end) = _IP_IN_IP, inner
        elif protocol in _EXTENSIONS:
            if protocol == _ROUTING:
                hosts = _final_hosts(hosts, data, at)
            protocol, at = data[at], at + 8 + data[at + 1] * 8
        elif protocol == _AUTHENTICATION:
            protocol, at = data[at], at + 8 + data[at + 1] * 4
        elif protocol == _FRAGMENT:
            protocol, bits, ident = struct.unpack_from("!BxHI", data, at)
            at += 8
            fragment = ident, bits & 0xFFF8, bool(bits & 1)
        elif protocol == _GRE:
            protocol, (at, link_end) = _IP_IN_IP, _gre(data, at)
        else:
            raise Ignored(_NAMES.get(protocol) or f"IP protocol {protocol}")
        if at > stop:
            raise Ignored(MALFORMED)
        if fragment:
            number, offset, more = fragment
            key = hosts + struct.pack("!IB", number, protocol)
            if (whole := fragments.add(key, offset, more, data[at:stop], stop - at, packets)) is None:
                return None
            at, link_end, (data, stop) = 0, OPEN_END, whole
    raise Ignored(TOO_DEEP)


def _final_hosts(hosts: bytes, data: bytes, at: int) -> bytes:
    """While a routing header has hops left, the IP header's destination is only the next hop."""
    words, kind, hops_left = struct.unpack_from("!xBBB", data, at)
    if len(hosts) != 32 or not hops_left or words < 2 or kind not in (0, 2, 4):
        return hosts
    # Segment routing (type 4) lists the last hop first.
    return hosts[:16] + bytes(struct.unpack_from("16s", data, at + (8 if kind == 4 else words * 8 - 8))[0])


def _gre(data: bytes, at: int) -> Span:
    flags, ethertype = _two_words(data, at)
    # Four bytes each for a checksum, a key, a sequence number and PPTP's acknowledgement.
    at += 4 + 4 * (flags & 0xB080).bit_count()
    if ethertype == 0x88BE:  # ERSPAN, whose first version has no header and no sequence number.
        ethertype, at = BRIDGED_ETHERNET, at + (8 if flags & 0x1000 else 0)
    elif ethertype == 0x22EB:
        ethertype, at = BRIDGED_ETHERNET, at + (20 if data[at + 11] & 1 else 12)
    return unwrap(ethertype, data, at)


def _udp_tunnel(ports: bytes, data: bytes, at: int) -> Span | None:
    """The IP packet in VXLAN or Geneve. None if something else is using their port."""
    if len(data) < at + 22 or data[at + 7]:
        return None
    flags, ethertype = _two_words(data, at)
    if int.from_bytes(ports[2:]) != _GENEVE_PORT:
        return unwrap(BRIDGED_ETHERNET, data, at + 8) if flags & 0x7F00 == 0x0800 else None
    if flags >> 14 or ethertype not in (BRIDGED_ETHERNET, IPV4, IPV6):
        return None
    return unwrap(ethertype, data, at + 8 + (flags >> 8) * 4)


def _tzsp(ports: bytes, data: bytes, at: int, stop: int) -> Span | None:
    """The IP packet that a router has mirrored. Away from TZSP's port, only an exact fit is believed."""
    if min(stop, len(data)) < at + 4 or data[at] != 1 or data[at + 1] > 5 or data[at + 2]:
        return None
    on_its_port = ports[2:] == _TZSP_PORT
    if data[at + 1] > 3 and on_its_port:
        raise Ignored("TZSP keep-alives")
    if data[at + 1] > 1 or (link_type := _TZSP_LINKS.get(data[at + 3])) is None:
        return None
    at += 4
    # On its port the frame may well be ARP, which is then counted as that.
    with suppress(IndexError, struct.error, *(() if on_its_port else (Ignored,))):
        # Tag 1 ends the tags and tag 0 pads them. Every other one has a length.
        while data[at] != 1:
            at += 2 + data[at + 1] if data[at] else 1
        span = nested(link_type, data, at + 1)
        if on_its_port or ends_with_ip(data, span[0], stop):
            return span
    return None
