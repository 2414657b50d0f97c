from tests.support.altered_bots import altered, on, with_fields
from tests.support.verdict_rows import NETWORKS, Row

ROWS = [
    Row(
        "wspong",
        f"{fps}-fps-{name}",
        network
        | {
            "seed": fps,
            "duration": 4,
            "bots": {
                "client": altered("wspong", fps=fps, pause=(1.5, 2.5)),
                "server": altered("wspong", pause=(1.2, 1.2 + 6 / fps)),
            },
        },
    )
    for fps in (15, 60, 144)
    for name, network in NETWORKS.items()
]


def bug(name, side, rule, words="", *, duration=3, **how):
    """The second client isn't captured, as each connection is a session of its own."""
    bots = {side: altered("wspong", only=0 if side == "client" else None, **how)}
    match = {"bots": bots, "duration": duration, "captured": 1}
    return Row("wspong", name, match, (rule if "." in rule else f"wspong.{rule}", side), words)


def in_seconds(message):
    return with_fields(message, starting_time=message.starting_time // 1000)


def other_side(message):
    return with_fields(message, side=1 - message.side)


ROWS += [
    bug("old-version", "client", "version", sends=on("HELLO", lambda m: with_fields(m, version=2))),
    bug("hello-twice", "client", "phase", sends=on("HELLO", lambda m: [m, m])),
    bug("movement-2", "client", "range", sends=on("REMOTE_INPUT", lambda m: [b"\x81\x02"], 1)),
    bug("local-input", "client", "mode", sends=on("REMOTE_INPUT", lambda m: [b"\x82\x01\x00"], 1)),
    bug("start-in-seconds", "server", "starting-time", sends=on("REMOTE_GAME_START", in_seconds)),
    bug("no-start-status", "server", "start-status", sends=on("GAME_START_STATUS", lambda _: [])),
    bug("loser-wins", "server", "winner", duration=8, sends=on("GAME_COMPLETED", other_side)),
    bug("client-dies", "client", "session.abandoned", "no Close frame", dies_at=1.5),
    bug("server-dies-before-play", "server", "session.abandoned", "GAME_COMPLETED", dies_at=0.3),
    bug("server-hangs", "server", "session.stalled", "POSITION_UPDATE", hangs_at=1.5),
]
