"""The units in which limits on size are written."""

KIB = 1024
MIB = 1024 * KIB
