"""The four messages of the Panic Game Protocol, version 2."""

from __future__ import annotations

from typing import ClassVar

from dissectors.panic import rules
from dissectors.toolkit import BinaryCodec, Codec, Fault, Int, List, Message, Tag, UInt

NO_ACTION, DRIVE, SHOOT, QUIT = range(4)
NORTH, EAST, SOUTH, WEST = range(1, 5)
UPDATE_AMMO, UPDATE_HEALTH, DESTROY, MOVE, GAME_START, GAME_OVER = range(32, 38)
PIECE_EVENTS = (UPDATE_HEALTH, DESTROY, MOVE)
LOSS, WIN = range(2)
BRICKS = range(2, 8)
HEALTH, AMMO, DECORATION = range(8, 11)
TANKS = range(16, 32)


def team_of(tank: int) -> int:
    """The index in COLOURS of a tank's piece_type."""
    return tank >> 2 & 3


COLOURS = ("red", "blue", "yellow", "green")
MODELS = ("commander", "interceptor", "eliminator", "negotiator")
DIRECTIONS = ("none", "north", "east", "south", "west")
ACTIONS = ("none", "drive", "shoot", "quit")
PIECES = {
    **{kind: f"brick{style}" for style, kind in enumerate(BRICKS, 1)},
    HEALTH: "health",
    AMMO: "ammo",
    DECORATION: "decoration",
    **{kind: f"{COLOURS[team_of(kind)]}_{MODELS[kind & 3]}" for kind in TANKS},
}
EVENTS = {
    UPDATE_AMMO: "update_ammo",
    UPDATE_HEALTH: "update_health",
    DESTROY: "destroy_piece",
    MOVE: "move_piece",
    GAME_START: "game_start",
    GAME_OVER: "game_over",
}
UNUSED_FIELDS = {
    UPDATE_AMMO: ("direction", "piece_id"),
    UPDATE_HEALTH: ("direction",),
    DESTROY: ("direction", "value"),
    MOVE: (),
    GAME_START: ("direction", "value", "piece_id"),
    GAME_OVER: ("direction", "piece_id"),
}


class CheckingCodec(BinaryCodec):
    """What a field may hold depends on the type of action or event, so each message checks itself."""

    def decode(self, data: bytes, start: int, end: int) -> Message | None:
        message = super().decode(data, start, end)
        if isinstance(message, Checked):
            message.faults = message.find_faults()
        return message


class Checked(Message):
    codec_class: ClassVar[type[Codec]] = CheckingCodec

    def find_faults(self) -> list[Fault]:
        """All the message's faults, in place of `faults`, which so far are those of the single fields."""
        raise NotImplementedError


class Action(Checked, sender="client", pace="on a key press"):
    """A player tries to drive or fire a tank, or quits."""

    player_id = UInt(16, volatile=True, doc="from GAME_STATE")
    action_type = UInt(8, names=ACTIONS)
    direction = UInt(8, names=DIRECTIONS, default=0, doc="north is y - 1; unused in a quit")
    piece_id = UInt(32, default=0, volatile=True, doc="one of the player's tanks; unused in a quit")

    def find_faults(self) -> list[Fault]:
        kind = self.fields["action_type"]
        if kind == QUIT:
            return []
        if kind in (DRIVE, SHOOT) and not self.fields["direction"]:
            return [_no_direction(ACTIONS[kind])]
        return list(self.faults)

    def is_routine(self) -> bool:
        return self.action_type == DRIVE


class GameState(Message, sender="server"):
    """Which map is played, who the client is and which tanks it has. The client forgets all pieces."""

    kind = Tag(1)
    map_id = UInt(8, default=1)
    map_version = UInt(8, default=1)
    player_id = UInt(16, volatile=True, doc="stays the player's if the connection breaks")
    owned_tank_count = UInt(8, doc="0 for a spectator")
    tank_ids = List(
        UInt(32, order={"padded": "big"}), count="owned_tank_count", volatile=True, doc="their piece ids"
    )

    def remark(self) -> str | None:
        return None if self.tank_ids else "a spectator"


class CreatePiece(Checked, sender="server"):
    """A tank, brick, pickup or decoration is put on the map."""

    piece_type = Tag(range(2, 32), names=PIECES, doc="for a tank, bits 0x0c are its colour, 0x03 its model")
    value = Int(32, doc="a tank's or brick's health, a pickup's amount or a decoration's style")
    piece_id = UInt(32, volatile=True)
    x = UInt(8, unit="cells")
    y = UInt(8, unit="cells", doc="0 is the northern edge")

    def find_faults(self) -> list[Fault]:
        if (kind := self.fields["piece_type"]) in PIECES:
            return []
        text = f"piece_type is {kind}, which has no meaning; expected 2 to 10 or 16 to 31"
        return [Fault(rules.RESERVED_TYPE, text, "piece_type")]

    def is_routine(self) -> bool:
        return self.piece_type in BRICKS or self.piece_type == DECORATION


class Event(Checked, sender="server"):
    """Something has happened to a piece, to the player's ammo or to the match."""

    event_type = Tag(range(32, 48), names=EVENTS)
    direction = UInt(8, names=DIRECTIONS, default=0, doc="only in a move")
    value = Int(
        32, default=0, doc="new ammo or health, cells moved, or in Game Over 1 for a win, 0 for a loss"
    )
    piece_id = UInt(32, default=0, volatile=True, doc="0 unless the event is about a piece")

    def find_faults(self) -> list[Fault]:
        fields = self.fields
        kind, value = fields["event_type"], fields["value"]
        if kind not in EVENTS:
            text = f"event_type is {kind}, which has no meaning; expected 32 to 37"
            return [Fault(rules.RESERVED_TYPE, text, "event_type")]
        faults = [
            Fault(rules.ZERO_FIELD, f"{name} is {fields[name]} in {EVENTS[kind]}; expected 0", name)
            for name in UNUSED_FIELDS[kind]
            if fields[name]
        ]
        if kind == MOVE:
            faults += self.faults if fields["direction"] else [_no_direction("move")]
        if kind == GAME_OVER and value not in (LOSS, WIN):
            faults.append(Fault(rules.RANGE, f"value is {value}; expected 0 (a loss) or 1 (a win)", "value"))
        elif value < 0 and kind in (MOVE, UPDATE_AMMO):
            text = f"value is {value} in {EVENTS[kind]}; expected 0 or more"
            faults.append(Fault(rules.NEGATIVE_VALUE, text, "value"))
        return faults

    def remark(self) -> str | None:
        if self.event_type == GAME_OVER:
            return {LOSS: "you lose", WIN: "you win"}.get(self.value)
        return "turns only" if self.event_type == MOVE and not self.value else None

    def is_routine(self) -> bool:
        return self.event_type == MOVE and self.value != 0


def _no_direction(what: str) -> Fault:
    return Fault(rules.DIRECTION, f"a {what} has direction 0; expected 1 (north) to 4 (west)", "direction")


MESSAGES = (Action, GameState, CreatePiece, Event)
