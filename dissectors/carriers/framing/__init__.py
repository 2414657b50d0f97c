"""The carriers that a declaration composes: a length or a delimiter, and compression."""

from dissectors.carriers.framing.compression import Compression
from dissectors.carriers.framing.frames import Framing

__all__ = ["Compression", "Framing"]
