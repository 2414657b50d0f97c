from itertools import cycle, product

from dissectors.toolkit import opposite
from tests.support.pong_peer import pong_peer
from tests.support.verdict_rows import NETWORKS, Row

LOW, HIGH = 0x10203090, 0xA0B0C020
"""Swapping their bytes, or reading them as signed, reverses their order."""


def swapped(raw):
    return bytes(raw[index ^ 1] for index in range(len(raw)))


LAWFUL = {
    "plain": {},
    "paused": {"pause": (1.2, 3.4)},
    "silent-stop": {"says_stop": False, "claims_line": False},
    "centre-serve": {"serve_from": 512, "serve_outwards": True, "speed": 20},
    "fast-serve": {"serve_from": 505, "serve_outwards": True, "speed": 40},
}
BUGS = {
    "no-handover": ({"handovers": 0}, "handover", "centre line"),
    "keeps-the-ball": ({"handovers": 9}, "ownership", "handed it over"),
    "mirrored": ({"mirror_out": "x y vx vy"}, {"player1": "sides", "player2": "mirrored"}, "mirror"),
    "mirrored-x": ({"mirror_out": "x vx"}, {"player1": "sides", "player2": "mirrored"}, "mirror"),
    "mirrored-y": ({"mirror_out": "y vy"}, "mirrored", "mirrors y"),
    "reads-y-mirrored": ({"mirror_in": "y vy"}, "mirrored", "mirrors y"),
    "negated-vx": ({"mirror_out": "vx"}, "velocity-sign", "vx has the wrong sign"),
    "negated-vy": ({"mirror_out": "vy"}, "velocity-sign", "vy has the wrong sign"),
    "negated-bat": ({"mirror_out": "velocity"}, "velocity-sign", "velocity has the wrong sign"),
    "reads-vy-negated": ({"mirror_in": "vy"}, "velocity-sign", "vy has the wrong sign"),
    "per-second": ({"unit": 50}, "velocity-unit", "per second"),
    "per-millisecond": ({"unit": 1 / 20}, "velocity-unit", "vx is"),
    "per-frame": ({"unit": 2}, "motion", "per frame"),
    "swapped-velocities": ({"velocity_order": "<"}, "byte-order", "byte-swapped"),
    "unsigned-velocities": ({"negatives": "abs"}, "velocity-sign", "has the wrong sign"),
    "sign-and-magnitude": ({"negatives": "sign-bit"}, "velocity-sign", "a sign bit"),
    "one-byte-velocities": ({"negatives": "byte"}, "velocity-sign", "8 bits"),
    "no-velocities": ({"rewrite": lambda raw: raw[:4].ljust(len(raw), b"\0")}, "velocity-unit", "is 0"),
    "crossed-positions": ({"crossed": "x y"}, "field-order", "x and y"),
    "crossed-velocities": ({"crossed": "vx vy"}, "field-order", "vx and vy"),
    "y-in-pixels": ({"y_scale": 600 / 1024}, "motion", "was handed"),
    "little-endian": ({"rewrite": swapped}, "byte-order", "byte-swapped"),
    "prose-sizes": ({"rewrite": lambda raw: raw[: len(raw) // 4 + 1]}, "message-size", "prose"),
    "rounds-from-1": ({"first_round": 1}, "round", "expected 0"),
    "two-inits": ({"inits": 2}, "extra-init", "round"),
    "echoes-the-ball": ({"echoes": True}, {"player1": "ownership", "player2": "sides"}, ""),
    "ignores-handover": ({"takes_over": False}, "session.stalled", "was handed the ball"),
}
DRAW_BUGS = {
    "swapped-init": ({"init_order": "<"}, "byte-swapped"),
    "signed-init": ({"init_sign": "i"}, "signed"),
    "higher-wins": ({"lower_wins": False}, "higher number"),
}
RATES = (12, 20, 30, 50, 60, 120)


def lawful_rows():
    for (name, habits), (index, fps) in product(LAWFUL.items(), enumerate(RATES)):
        network = list(NETWORKS)[(index + len(name)) % len(NETWORKS)]
        bots = {"client": pong_peer(fps=fps, **habits), "server": pong_peer(fps=RATES[index - 2], **habits)}
        yield Row("pong", f"{name}-{fps}fps-{network}", {"bots": bots, "seed": index, **NETWORKS[network]})
    for (name, network), rate in zip(NETWORKS.items(), (12, 50, 25, 50), strict=True):
        yield Row("pong", f"bots-{name}", {"settings": [f"rate={rate}"], **network})


def planted_rows(seed=1):
    settings = cycle([("client", 50, "quick"), ("server", 30, "delayed"), ("server", 60, "quick")])
    for (name, (bug, *expected)), role in product({**BUGS, **DRAW_BUGS}.items(), ("player1", "player2")):
        side, fps, network = next(settings)
        if name in DRAW_BUGS:
            # Two peers that both wait as player 2 never play, and two that both serve as player 1 clash.
            expected.insert(0, {"player1": "session.stalled", "player2": "sides"})
        rule, words = expected
        rule = rule if isinstance(rule, str) else rule[role]
        own, other = (LOW, HIGH) if role == "player1" else (HIGH, LOW)
        own = int.from_bytes(own.to_bytes(4), "little") if name == "swapped-init" else own
        bots = {side: pong_peer(fps=fps, draw=own, **bug), opposite(side): pong_peer(draw=other)}
        match = {"bots": bots, "duration": 12, "seed": seed, **NETWORKS[network]}
        yield Row("pong", f"{name}-{role}", match, (rule if "." in rule else f"pong.{rule}", side), words)


def lossy_row():
    bots = {"client": pong_peer(handovers=0, draw=LOW), "server": pong_peer(draw=HIGH)}
    match = {"bots": bots, **NETWORKS["lossy"]}
    return Row("pong", "no-handover-after-a-gap", match, ("pong.handover", "client"), "centre line")


ROWS = [*lawful_rows(), *planted_rows(), lossy_row()]
