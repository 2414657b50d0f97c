"""How much the sockets of `play`, `replay` and `fuzz` hold."""

from analyzer.limits import MIB

UNSENT_BYTES = 32 * MIB
DATAGRAM_FLOWS = 4_096
CONNECT_SECONDS = 10.0
