"""The peer: Pong read with Scapy's own reader and layers. Prints a line for each message."""

import sys
from typing import Any

from scapy.fields import BitField, IntField, SignedShortField
from scapy.layers.inet import TCP
from scapy.packet import Packet
from scapy.utils import PcapReader


class Init(Packet):
    fields_desc = [BitField("kind", 0, 2), BitField("round", 0, 14), IntField("random", 0)]


class Bat(Packet):
    fields_desc = [BitField("kind", 1, 6), BitField("position", 0, 10), SignedShortField("velocity", 0)]


class Ball(Packet):
    fields_desc = [
        *(BitField("kind", 2, 6), BitField("x", 0, 10), BitField("unused", 0, 6), BitField("y", 0, 10)),
        *(SignedShortField("vx", 0), SignedShortField("vy", 0)),
    ]


if __name__ == "__main__":
    packet: Any
    for packet in PcapReader(sys.argv[1]):
        if payload := bytes(packet[TCP].payload):
            print(packet.time, (Init, Bat, Ball)[payload[0] >> 6](payload).fields)
