"""Link types that are left to scapy, which is slow to import and to run."""

import functools
import importlib
import logging
import re
from typing import Any

from analyzer.transport.headers import Ignored, UnsupportedLink

_USER_TYPES = range(147, 163)
_SNAP_OF_IP = re.compile(rb"\xaa\xaa\x03\0\0\0(?:\x08\0|\x86\xdd)")
# From the end of the shortest 802.11 header to the end of the SNAP header after the longest.
_SNAP_RANGE = (24, 72)
# Link type: the scapy module and class that dissect it.
_LAYERS = {
    105: ("dot11", "Dot11"),
    119: ("dot11", "PrismHeader"),
    127: ("dot11", "RadioTap"),
    192: ("ppi", "PPI"),
}


def ip_packet(link_type: int, data: bytes) -> bytes:
    if link_type not in _LAYERS:
        raise UnsupportedLink(f"link type {link_type}{_name(link_type)}, which is not supported")
    try:
        frame = _layer(link_type)(data)
    except Exception:  # scapy's dissectors raise whatever they run into.
        raise Ignored("malformed or cut-off headers") from None
    for layer in frame.iterpayloads():
        if type(layer).__name__ in ("Dot11", "Dot11FCS"):
            return _wireless_payload(layer.original)
        if type(layer).__name__ in ("IP", "IPv6"):
            return bytes(layer.original)
    raise Ignored("other link-layer protocols")


def _wireless_payload(frame: bytes) -> bytes:
    """scapy loses its place after an HT control field, a driver's padding or a subframe's header."""
    is_data, is_protected = frame[0] & 0x4C == 0x08, frame[1] & 0x40
    # Some drivers decrypt a frame, and leave it marked as protected.
    if is_data and (snap := _SNAP_OF_IP.search(frame, *_SNAP_RANGE)):
        return frame[snap.end() :]
    raise Ignored("encrypted 802.11 (decrypt it with airdecap-ng)" if is_protected else "802.11 without IP")


@functools.cache
def _layer(link_type: int) -> Any:
    logging.getLogger("scapy").setLevel(logging.CRITICAL)
    importlib.import_module("scapy.layers.dot11")
    module, name = _LAYERS[link_type]
    return getattr(importlib.import_module(f"scapy.layers.{module}"), name)


@functools.cache
def _name(link_type: int) -> str:
    if link_type in _USER_TYPES:
        return f" (USER{link_type - _USER_TYPES.start})"
    from scapy import data

    names = (name for name, value in vars(data).items() if name.startswith("DLT_") and value == link_type)
    return next((f" ({name.removeprefix('DLT_')})" for name in names), "")
