"""Puts boundary values in fields, to see what a program makes of them: `--plugin mutator -p pong`.

Each change is logged as a rule that makes just that change. `netcord fuzz` finds and shrinks crashes.
"""

import json
from collections import Counter
from typing import Literal

from netcord import Plugin, Transit


class Mutator(Plugin):
    chance = 5.0
    """The percentage of messages to change."""
    sender: Literal["client", "server", "both"] = "both"
    types = ""
    """Message types with commas between them. Empty is all."""
    field = ""
    """The one field to change. Empty is any."""
    after = 0
    """How many of a session's messages to leave alone, so that the game gets going."""

    def __init__(self) -> None:
        self.seen: Counter[tuple[int, str, str]] = Counter()
        self.wanted = set(self.types.upper().replace(",", " ").split())

    def message(self, transit: Transit) -> None:
        message = transit.message
        assert message is not None
        kind = (transit.conn, transit.sender, message.type)
        self.seen[kind] += 1
        field = self.field if self.field and message.find(self.field) else self.field.lower()
        if (
            self.sender in ("both", transit.sender)
            and (not self.wanted or message.type.upper() in self.wanted)
            and transit.random.random() * 100 < self.chance
            and self.seen.total() > self.after
            and (change := transit.mutate(field or None))
        ):
            name, _, value = change.partition("=")
            type = message.type if message.type.isidentifier() else json.dumps(message.type)
            was = next((old for _, old in message.find(name)), None)
            self.log(
                f"set {name} = {value} every {self.seen[kind]} once "
                f"if conn == {transit.conn} && from == {transit.sender} && type == {type}"
                f"  # was {was!r}"
            )
