from dissectors.panic.messages import DRIVE, GAME_OVER, GAME_START, MOVE, SHOOT, UPDATE_AMMO
from tests.support.altered_bots import altered, on, with_fields
from tests.support.verdict_rows import NETWORKS, Row

ROWS = [
    Row(
        "panic",
        f"{fps}-fps-{name}",
        network | {"seed": fps, "bots": {"client": altered("panic", fps=fps, pause=(1, 3.5), only=0)}},
    )
    for fps in (5, 30, 120)
    for name, network in NETWORKS.items()
]


def bug(name, peer, rule, words="", *, duration=3, **how):
    bots = (
        {"server": altered("panic", **how)}
        if peer == "server"
        else {"client": altered("panic", only=0, **how)}
    )
    finding = rule if "." in rule else f"panic.{rule}", peer
    return Row("panic", name, {"bots": bots, "duration": duration}, finding, words)


def first(type, change, **fields):
    """Like `on`, for only the first such message."""
    seen = []
    return on(type, lambda message: None if seen else seen.append(message) or change(message), **fields)


ROWS += [
    bug("padded-structs", "server", "layout", "padded", sends=lambda m, _: [m.encode("padded")]),
    bug("little-endian-client", "client1", "byte-swapped", sends=lambda m, _: [m.encode("packed-le")]),
    bug(
        "no-ammo-in-greeting",
        "server",
        "join-order",
        sends=first("EVENT", lambda _: [], event_type=UPDATE_AMMO),
    ),
    bug("piece-sent-twice", "server", "duplicate-piece", sends=on("CREATE_PIECE", lambda m: [m, m], 3)),
    bug(
        "stale-field",
        "server",
        "zero-field",
        sends=first("EVENT", lambda m: with_fields(m, value=7), event_type=GAME_START),
    ),
    bug(
        "move-of-no-piece",
        "server",
        "unknown-piece",
        sends=first("EVENT", lambda m: [m, *with_fields(m, piece_id=250)], event_type=MOVE),
    ),
    bug(
        "tank-index-for-id",
        "client1",
        "wrong-tank",
        sends=on("ACTION", lambda m: with_fields(m, piece_id=0), action_type=DRIVE),
    ),
    bug("player-id-0", "client1", "wrong-player", sends=on("ACTION", lambda m: with_fields(m, player_id=0))),
    bug(
        "shot-with-no-direction",
        "client1",
        "direction",
        sends=first("ACTION", lambda m: with_fields(m, direction=0), action_type=SHOOT),
    ),
    bug("client-dies", "client1", "session.abandoned", "no quit ACTION", dies_at=1),
    bug("client-dies-of-greeting", "client1", "session.abandoned", "padded", dies_at=0.01),
    bug("server-dies", "server", "session.abandoned", "no Game Over", dies_at=1),
    bug("no-game-over", "server", "session.abandoned", sends=on("EVENT", lambda _: [], event_type=GAME_OVER)),
]
