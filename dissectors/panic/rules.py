"""What the spec requires, as far as the wire shows it. Its sections have headings and no numbers."""

from math import inf

from dissectors.toolkit import Rule

ACTION = ("ACTION",)
EVENT = ("EVENT",)
GAME_STATE = ("GAME_STATE",)
FROM_SERVER = ("GAME_STATE", "CREATE_PIECE", "EVENT")

PATIENCE = 1.0
"""Seconds that a server has to greet a connection."""
IN_FLIGHT = 2.0
"""Seconds for which a client may not have seen what the server sent, or may lag behind another."""
IGNORED_DRIVES = 5
IGNORED_SECONDS = 3.0

FRAMING = Rule("framing", "error", "A server message begins with a type from 1 to 47.", "Server Messages")
TRUNCATED = Rule(
    "truncated", "error", "A message is whole before the next one or the close.", "Message Formats"
)
LAYOUT = Rule(
    "layout", "error", "A message has the size of its table, with no padding.", "Server Messages", FROM_SERVER
)
BYTE_ORDER = Rule(
    "byte-order", "note", "Integers are big-endian, although the spec names no order.", "Message Formats"
)
BYTE_SWAPPED = Rule(
    "byte-swapped", "warning", "A client writes integers in its server's order.", "Message Formats", ACTION
)
RANGE = Rule(
    "range",
    "error",
    "action_type is 0 to 3, direction is 0 to 4, and the value of Game Over is 0 or 1.",
    "Action Message, Event Message",
    ("ACTION", "EVENT"),
)
RESERVED_TYPE = Rule(
    "reserved-type",
    "error",
    "Types 11 to 15 and 38 to 47, which have no meaning, aren't sent.",
    "Create Piece Message, Event Message",
    ("CREATE_PIECE", "EVENT"),
)
DIRECTION = Rule(
    "direction",
    "error",
    "A drive, a shot and a move each have a direction.",
    "Action Message, Event Message",
    ("ACTION", "EVENT"),
)
ZERO_FIELD = Rule(
    "zero-field", "error", "The fields that an event doesn't use are 0.", "Event Message", EVENT
)
NEGATIVE_VALUE = Rule(
    "negative-value", "warning", "A distance or an ammo count isn't negative.", "Event Message", EVENT
)

JOIN_ORDER = Rule(
    "join-order",
    "error",
    "The server opens with GAME_STATE, and Update Ammo comes next, before the pieces.",
    "Connecting to a Game",
    FROM_SERVER,
)
PLAYER_ID = Rule(
    "player-id", "error", "Each client of a match gets a player_id of its own.", "Connecting to a Game", ()
)
OWNED_TANK = Rule(
    "owned-tank",
    "error",
    "The tank_ids of GAME_STATE are tanks, each listed once and for one player.",
    "Game State Message",
    GAME_STATE,
)
LATE_JOIN = Rule(
    "late-join",
    "error",
    f"A client that comes to a game under way is sent it, given {PATIENCE:g} s.",
    "Connecting to a Full Game",
    (),
)
RECONNECT = Rule(
    "reconnect",
    "error",
    f"A player who reconnects is sent the game on the new connection, given {PATIENCE:g} s.",
    "Reconnecting After a Lost or Broken Connection",
    (),
    reactive=True,
    depends_on=("ACTION.player_id",),
)
DUPLICATE_PIECE = Rule(
    "duplicate-piece",
    "error",
    "A new piece has an id that no other has.",
    "Create Piece Message",
    ("CREATE_PIECE",),
)
UNKNOWN_PIECE = Rule(
    "unknown-piece", "error", "An event is about a piece that the client has.", "Event Message", ()
)
OFF_MAP = Rule(
    "off-map", "warning", "A move keeps a piece within coordinates 0 to 255.", "Create Piece Message", ()
)
WRONG_PLAYER = Rule(
    "wrong-player",
    "error",
    "An ACTION has the player_id that the client was given, or had before it reconnected.",
    "Action Message",
    (),
    reactive=True,
    depends_on=("GAME_STATE.player_id",),
    slack=inf,
)
WRONG_TANK = Rule(
    "wrong-tank",
    "error",
    "A player drives and fires its own tanks.",
    "Game State Message",
    (),
    reactive=True,
    depends_on=("GAME_STATE.tank_ids", "CREATE_PIECE.piece_id", "CREATE_PIECE.piece_type"),
    slack=inf,
)
DESTROYED_TANK = Rule(
    "destroyed-tank",
    "warning",
    f"A client stops using a tank within {IN_FLIGHT:g} s of its destruction.",
    "Event Message",
    (),
    reactive=True,
    depends_on=("GAME_STATE.tank_ids", "EVENT.event_type", "EVENT.piece_id"),
    slack=IN_FLIGHT / 2,
)
UNANSWERED = Rule(
    "unanswered",
    "warning",
    f"Actions are answered: {IGNORED_DRIVES} drives over {IGNORED_SECONDS:g} s don't all meet silence.",
    "Making Moves",
    (),
    reactive=True,
    depends_on=("ACTION.player_id", "ACTION.action_type", "ACTION.piece_id"),
    slack=IGNORED_SECONDS / 2,
    memory=IGNORED_SECONDS + IN_FLIGHT,
)
BROADCAST = Rule(
    "broadcast",
    "error",
    f"Every client is told of each move and hit, before those that come {IN_FLIGHT:g} s later.",
    "Making Moves",
    (),
)
SHOT_TURN = Rule(
    "shot-turn",
    "error",
    "A shot is reported as a move of distance 0, before the ammo that it cost.",
    "Event Message",
    (),
    reactive=True,
    depends_on=("ACTION.*",),
    slack=inf,
)
SHOT_AMMO = Rule(
    "shot-ammo",
    "warning",
    "A player whose shot hits is told its ammo.",
    "Making Moves",
    (),
    reactive=True,
    depends_on=("ACTION.*",),
    slack=inf,
)
SHOT_ORDER = Rule(
    "shot-order",
    "note",
    "A hit is reported as in the spec's example: move, health, ammo.",
    "Making Moves",
    (),
)
GAME_OVER_TWICE = Rule("game-over-twice", "note", "Game Over is sent once.", "Event Message", ())
WON_AND_LOST = Rule(
    "won-and-lost", "warning", "A player isn't told both that it won and lost.", "Event Message", ()
)

RULES = (
    *(FRAMING, TRUNCATED, LAYOUT, BYTE_ORDER, BYTE_SWAPPED),
    *(RANGE, RESERVED_TYPE, DIRECTION, ZERO_FIELD, NEGATIVE_VALUE),
    *(JOIN_ORDER, PLAYER_ID, OWNED_TANK, LATE_JOIN, RECONNECT),
    *(DUPLICATE_PIECE, UNKNOWN_PIECE, OFF_MAP, WRONG_PLAYER, WRONG_TANK, DESTROYED_TANK),
    *(UNANSWERED, BROADCAST, SHOT_TURN, SHOT_AMMO, SHOT_ORDER, GAME_OVER_TWICE, WON_AND_LOST),
)

UNJUDGED = (
    "A client discards its pieces on GAME_STATE.",
    "The pieces that follow GAME_STATE are all of them: nothing marks the end of the series.",
    "A newcomer to a full game gets no tanks: only the server knows how many seats a map has.",
    "Two clients aren't given the same player_id and tanks: that is also how two matches look.",
    "A client that reconnects sends an ACTION soon: until it does, it looks like a spectator.",
    "Drives and shots succeed as the map and the tanks allow: neither walls nor ranges are sent.",
    "When Game Start and Game Over are due, and what the unused fields of a quit hold: the spec is silent.",
)
