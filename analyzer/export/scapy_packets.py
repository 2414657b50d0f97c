"""Scapy's packets as a source for the pipeline."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sized
from itertools import islice
from typing import Any

from analyzer.capture.packets import RAW_IP, Packet
from dissectors.toolkit import NetcordError

_BATCH = 256


class ScapySource:
    """Takes what `rdpcap`, `PcapReader` or `sniff` gives, or packets that a script has built."""

    live = False

    def __init__(self, packets: Iterable[Any]) -> None:
        self._packets = packets

    def __iter__(self) -> Iterator[list[Packet]]:
        # A generator may be sniffing, and its packets mustn't wait for a batch to fill.
        size = _BATCH if isinstance(self._packets, Sized) else 1
        packets = map(_converted, self._packets)
        while batch := list(islice(packets, size)):
            yield batch


def _converted(packet: Any) -> Packet:
    from scapy.config import conf
    from scapy.packet import Packet as ScapyPacket

    if not isinstance(packet, ScapyPacket):
        raise NetcordError(f"expected a Scapy packet, not {type(packet).__name__}")
    layer = type(packet)
    link_type = RAW_IP if layer.__name__ in ("IP", "IPv6") else conf.l2types.layer2num.get(layer)
    if link_type is None:
        raise NetcordError(
            f"a Scapy packet must begin with IP or a link layer such as Ether, not with {layer.__name__}. "
            "Import scapy.all before reading packets, so that Scapy knows its layers."
        )
    data = bytes(packet)
    return float(packet.time), link_type, data, max(packet.wirelen or 0, len(data)), None
