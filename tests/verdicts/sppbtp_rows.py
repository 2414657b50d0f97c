from tests.support.altered_bots import altered, on, with_fields
from tests.support.verdict_rows import NETWORKS, Row

ROWS = [
    Row(
        "sppbtp",
        f"{rate}-ticks-{name}",
        network
        | {
            "duration": 10,
            "seed": rate,
            "settings": (f"rate={rate}", f"char={rate != 20}", f"text={rate != 50}"),
            "bots": {
                "server": altered("sppbtp", fps=min(rate, 100), pause=(6, 9)),
                "client": altered("sppbtp", fps=30, pause=(1, 4)),
            },
        },
    )
    for rate in (20, 50, 1000)
    for name, network in NETWORKS.items()
]


def bug(name, side, rule, words="", *, balls=2, **how):
    match = {"bots": {side: altered("sppbtp", **how)}, "settings": (f"balls={balls}",)}
    return Row("sppbtp", name, match, (rule if "." in rule else f"sppbtp.{rule}", side), words)


def each(change):
    return lambda message, _: [change(message.raw)]


ROWS += [
    bug("bare-lf", "client", "line-end", "bare LF", sends=each(lambda raw: raw[:-2] + b"\n")),
    bug("nul-after-line", "server", "stray-nul", sends=each(lambda raw: raw + b"\0")),
    bug("whole-buffer", "client", "fixed-buffer", sends=each(lambda raw: raw.ljust(128, b"\0"))),
    bug("name-without-version", "client", "name-version", sends=on("NAME", lambda _: [b"NAME Bo\r\n"])),
    bug("ydir-0", "client", "range", "ydir", sends=on("BALL", lambda m: [b"BALL 3 5 5 0\r\n"], 1)),
    bug("speed-as-float", "server", "arguments", sends=on("BALL", lambda m: [b"BALL 3 0.5 5 1\r\n"], 1)),
    bug("screen-row", "client", "net-position", sends=on("BALL", lambda m: with_fields(m, net_position=40))),
    bug("ball-sent-twice", "client", "turn", sends=on("BALL", lambda m: [m, m], 2)),
    bug("server-serves", "server", "turn", sends=on("SERV", lambda m: [m, b"BALL 3 5 5 1\r\n"])),
    bug("helo-twice", "server", "introduction", "again", sends=on("HELO", lambda m: [m, m])),
    bug("done-too-early", "client", "ball-count", balls=5, sends=on("BALL", lambda m: [b"DONE\r\n"], 2)),
    bug("server-dies", "server", "session.abandoned", "closed mid-game", dies_at=1),
    bug("client-dies", "client", "session.abandoned", "with no QUIT", dies_at=1),
    bug("client-never-answers", "client", "session.stalled", "NAME", hangs_at=0),
    bug("client-loses-the-ball", "client", "session.stalled", "BALL or MISS", hangs_at=1),
    bug("server-never-says-miss", "server", "session.stalled", balls=9, sends=on("MISS", lambda _: [])),
]
