"""Link types that are left to scapy, which is slow to import and to run."""

import functools
import importlib
import logging
from typing import Any

from analyzer.transport.headers import Ignored, UnsupportedLink

_USER_TYPES = range(147, 163)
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
        if type(layer).__name__ == "SNAP" and layer.code in (0x0800, 0x86DD) and layer.payload:
            return bytes(layer.payload.original)
        if type(layer).__name__ in ("IP", "IPv6"):
            return bytes(layer.original)
    if frame.haslayer("Dot11Encrypted", _subclass=True):
        raise Ignored("encrypted 802.11 (decrypt it with airdecap-ng)")
    raise Ignored("802.11 without IP")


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
