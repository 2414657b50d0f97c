"""Guesses about the things that a game's values describe, such as its players, from the usual names."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

_ID = re.compile(r"(?i:(?:.*_|e|u|uu|gu|s|p|net)?id|node|entity)|.*[a-z]I[dD]")
_WORD = re.compile(r"[a-z]+(?:[A-Z_][a-z]+)*")

Identity = int | str


def identity(entity: dict[str, Any]) -> Identity | None:
    return None if (key := id_key(entity)) is None else entity[key]


def id_key(entity: dict[str, Any]) -> str | None:
    """Its `id`, or a key such as `player_id` or `entityId`."""
    for key in _id_keys(tuple(entity)):
        if type(entity[key]) in (int, str):
            return key
    return None


@lru_cache(maxsize=1024)
def _id_keys(keys: tuple[str, ...]) -> list[str]:
    found = [key for key in keys if _ID.fullmatch(str(key)[-40:])]
    return sorted(found, key=lambda key: (key != "node", key.lower() != "id"))


def is_keyed(name: str, value: dict[str, Any]) -> bool:
    """Whether a map holds like things under their ids, as `players: {"a7Xq": {...}}` does."""
    if not value or not all(isinstance(inner, dict) for inner in value.values()):
        return False
    if name.endswith("s"):
        return True
    # Protobuf without a schema has small numbers for the names of its fields.
    return not any(_WORD.fullmatch(key) or (key.isdigit() and len(key) < 3) for key in map(str, value))
