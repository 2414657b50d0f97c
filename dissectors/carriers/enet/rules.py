"""What can be wrong with ENet's datagrams."""

from dissectors.toolkit.carrying.reliable.rules import Rules
from dissectors.toolkit.findings import Rule

RULES = Rules.of("enet")
CHECKSUM = Rule("enet.checksum", "error", "A datagram's CRC-32 is right, if the connection has one")
COMPRESSION = Rule("enet.compression", "note", "A datagram is compressed in a way that netcord doesn't know")
