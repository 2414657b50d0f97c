"""The parts from which a protocol is declared."""
