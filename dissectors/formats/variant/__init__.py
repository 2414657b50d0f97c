"""Godot's Variant: the binary form of its values, as `var_to_bytes` and the multiplayer API write them.

Every Variant becomes a plain value. A vector, colour or matrix is a list of numbers or of such lists, a
Dictionary's keys are text, and an Object is a map of its class and properties. No object is ever built.
"""

from dissectors.formats.variant.kinds import GODOT3, GODOT4, Kinds
from dissectors.formats.variant.reading import MAX_VALUES, VariantItem, VariantReader, item_spans
from dissectors.formats.variant.writing import VariantWriter
from dissectors.toolkit.formats.structured.items import MAX_DEPTH

__all__ = [
    "GODOT3",
    "GODOT4",
    "MAX_DEPTH",
    "MAX_VALUES",
    "Kinds",
    "VariantItem",
    "VariantReader",
    "VariantWriter",
    "item_spans",
]
