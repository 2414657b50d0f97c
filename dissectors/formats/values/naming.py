"""Finding a message's name among its values, as in `{"type": "move"}`, `["move", 1]` or `{"Move": {}}`."""

from __future__ import annotations

from typing import Any

PLAIN_KEYS = frozenset([
    "type", "op", "opcode", "event", "cmd", "command", "action", "method", "kind", "tag", "packet", "route",
    "msgtype", "messagetype", "eventtype", "packettype", "eventname", "msgname", "packetid", "typeid", "evt",
])  # fmt: skip
"""Keys that nearly always hold the name, in lower case and without punctuation."""
DOUBTFUL_KEYS = frozenset([
    "t", "e", "m", "c", "a", "k", "o", "ev", "msg", "message", "name", "code", "topic", "channel", "target",
    "msgid", "messageid", "id", "0",
])  # fmt: skip
"""Keys that hold the name in some games, and a time, a player or a line of chat in others."""
BODY_KEYS = frozenset(["d", "data", "p", "payload", "body", "params", "args", "content"])
"""Keys under which a game may keep all that isn't the name."""
_NEED_A_BODY = frozenset(["name", "id", "msgid", "messageid", "message", "target", "channel"])
_PUNCTUATION = str.maketrans("", "", "_-$@")
LONGEST_NAME = 80
LARGEST_NUMBER = 1 << 32
_LARGEST_DOUBTFUL_NUMBER = 1 << 16


def name_of(value: Any) -> str | None:
    """The value as a message's name, if it can be one."""
    if type(value) is str:
        return value if 0 < len(value) <= LONGEST_NAME else None
    return str(value) if type(value) is int and abs(value) < LARGEST_NUMBER else None


def naming_keys(value: dict[str, Any]) -> list[str]:
    """The keys that may hold this map's name, the likeliest first."""
    plain: list[str] = []
    doubtful: list[str] = []
    has_body = len(value) <= 4 and not BODY_KEYS.isdisjoint(value)
    for place, (key, inner) in enumerate(value.items()):
        if (name := name_of(inner)) is None:
            continue
        word = key.lower() if key.isalpha() else key.lower().translate(_PUNCTUATION)
        if word in PLAIN_KEYS:
            plain.append(key)
        elif word in DOUBTFUL_KEYS and (has_body or word not in _NEED_A_BODY):
            if type(inner) is str:
                fits = has_body or " " not in name
            else:
                fits = (has_body or place == 0) and 0 <= inner < _LARGEST_DOUBTFUL_NUMBER
            doubtful += [key] if fits else []
    return plain or sorted(doubtful, key=lambda key: type(value[key]) is not str)
