"""What can be wrong with RakNet's datagrams."""

from dissectors.toolkit.carrying.reliable.rules import Rules

RULES = Rules.of("raknet")
