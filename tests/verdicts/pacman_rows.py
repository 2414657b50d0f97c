"""Bugs are planted by packing the bot's messages anew, from the spec's widths and with no codec of ours."""

from itertools import cycle, product

from dissectors.toolkit import SIDES
from tests.support.altered_bots import altered
from tests.support.verdict_rows import NETWORKS, Row

SPOT = {"x": 6, "y": 4}
WIDTHS = {
    "INIT": {"quadrant": 2, "item": 4, "runs": 5, **SPOT},
    "FOREIGN_PACMAN_ARRIVED": {},
    "FOREIGN_PACMAN_LEFT": {},
    "FOREIGN_PACMAN_DIED": {},
    "PACMAN_GO_HOME": {},
    "PACMAN_UPDATE": {"quadrant": 2, **SPOT, "direction": 2, "speed": 1},
    "GHOST_UPDATE": {"quadrant": 2, "ghost": 2, **SPOT, "direction": 2, "speed": 1, "mode": 3},
    "FOREIGN_PACMAN_ATE_GHOST": {"ghost": 2},
    "EAT": {"quadrant": 2, **SPOT, "is_foreign": 2, "is_powerpill": 2},
    "SCORE_UPDATE": {"score": 16},
    "LIVES_UPDATE": {"lives": 3},
    "STATUS_UPDATE": {"status": 3},
}
MOVES = "PACMAN_UPDATE GHOST_UPDATE"
PLAY = f"{MOVES} EAT"


def pack(type, fields, *, seq_bits=3, pad=str.ljust, low_first=False, order="big"):
    widths = {"seq": seq_bits, "kind": 4, "priority": 1, **WIDTHS[type]}
    values = {"kind": list(WIDTHS).index(type), **fields}
    parts = [format(values[name] % 2**bits, f"0{bits}b") for name, bits in widths.items() if bits]
    bits = "".join(reversed(parts) if low_first else parts)
    size = (len(bits) + 7) // 8
    return int(pad(bits, 8 * size, "0"), 2).to_bytes(size, order)


def packed(**how):
    return {"sends": lambda message, _: [pack(message.type, message.fields, **how)]}


def changed(types, **changes):
    """Each change is a field's new value, or a function of its old one."""

    def sends(message, _):
        if types and message.type not in types.split():
            return None
        old = message.fields
        new = {name: to(old.get(name, 0)) if callable(to) else to for name, to in changes.items()}
        return [pack(message.type, old | new)]

    return {"sends": sends}


def renumbered(*codes):
    return codes.__getitem__


def eats_again(times):
    """Each EAT is followed by one for the food of `times` meals before, and all are numbered in turn."""
    meals, seq = [], cycle(range(1, 8))

    def sends(message, _):
        if message.priority:
            return [pack(message.type, message.fields | {"seq": 0})]
        news = [message]
        if message.type == "EAT":
            meals.append(message)
            news += meals[-times - 1 :][:1] if len(meals) > times else []
        return [pack(one.type, one.fields | {"seq": next(seq)}) for one in news]

    return {"sends": sends}


def swap_bytes(score):
    return int.from_bytes(score.to_bytes(2), "little")


LAWFUL = {
    "plain": {},
    "paused": {"pause": (1.2, 3.4)},
    "no-references": changed(f"{MOVES} SCORE_UPDATE", seq=0),
    "never-outstanding": changed("", seq=1),
    "resends": {"sends": lambda message, _: None if message.priority else [message, message]},
}


def bugs():
    return {
        "left-padding": (packed(pad=str.rjust), "left-padding", "padded on the left"),
        "low-first": (packed(low_first=True, pad=str.rjust, order="little"), "bit-order", "low end"),
        "low-first-big-endian": (packed(low_first=True, pad=str.rjust), "bit-order", "low end"),
        "little-endian": (packed(order="little"), "byte-order", "byte-swapped"),
        "little-endian-left": (packed(order="little", pad=str.rjust), "byte-order", "byte-swapped"),
        "no-seq": (packed(seq_bits=0), "header", "no seq"),
        "no-seq-left": (packed(seq_bits=0, pad=str.rjust), "header", "no seq"),
        "seq-byte": (packed(seq_bits=8), "header", "whole byte"),
        "seq-always-0": (changed("", seq=0), "sequence", "seq is 0"),
        "quadrants-1-and-2": (changed(PLAY, quadrant=renumbered(0, 2, 1, 3)), "position jump", "1 and 2"),
        "quadrants-clockwise": (changed(PLAY, quadrant=renumbered(0, 1, 3, 2)), "position jump", "2 and 3"),
        "quadrants-from-1": (changed(PLAY, quadrant=renumbered(1, 2, 3, 0)), "position jump", "from 1"),
        "x-in-items": (changed(PLAY, x=lambda x: x // 3), "position jump", "count items"),
        "directions-clockwise": (changed(MOVES, direction=renumbered(0, 2, 3, 1)), "direction", "expected 0"),
        "up-for-down": (changed(MOVES, direction=renumbered(1, 0, 2, 3)), "direction", "1 for up"),
        "left-for-right": (changed(MOVES, direction=renumbered(0, 1, 3, 2)), "direction", "3 for left"),
        "no-direction": (changed("PACMAN_UPDATE", direction=0), "direction", "PACMAN_UPDATE"),
        "no-speed": (changed(MOVES, speed=0), "speed", "speed is 0"),
        "one-ghost-number": (changed("GHOST_UPDATE", ghost=0), "jump", "share its number"),
        "swapped-score": (changed("SCORE_UPDATE", score=swap_bytes), "byte-order", "score"),
        "points-for-score": (changed("SCORE_UPDATE", score=10), "score", "total"),
        "eaten-at-once-again": (eats_again(0), "eaten-twice", "eaten twice"),
        "food-never-removed": (eats_again(4), "eaten-twice", "eaten twice"),
        "status-code-10": (changed("STATUS_UPDATE", kind=10), "status-code", "type 10"),
        "scrambled-maze": (changed("", quadrant=renumbered(0, 2, 1, 3)), "maze position jump", "1 and 2"),
        "five-lives": (changed("LIVES_UPDATE", lives=lambda lives: lives + 1), "range", "lives"),
        "flags-crossed": (changed("EAT", is_powerpill=lambda flag: 1 - flag), "food", "is_powerpill"),
        "hangs": ({"hangs_at": 1}, "session.stalled", "PACMAN_UPDATE"),
    }


DURATIONS = {"direction": 5, "jump": 5, "position jump": 3, "maze position jump": 3, "session.stalled": 13}
"""Most bugs show within 2 s. These need a longer game."""
RATES = (12, 20, 30, 50, 60, 100)


def lawful_rows(seed=0, duration=3.5):
    networks = cycle(NETWORKS)
    for (name, habits), (index, fps) in product(LAWFUL.items(), enumerate(RATES)):
        bots = {
            "client": altered("pacman", fps=fps, **habits),
            "server": altered("pacman", fps=RATES[index - 2], **habits),
        }
        network = next(networks)
        match = {"bots": bots, "seed": seed + index, "duration": duration, **NETWORKS[network]}
        yield Row("pacman", f"{name}-{fps}fps-{network}", match)


def planted_rows(seed=1):
    networks = cycle(("quick", "delayed", "quick"))
    for side in SIDES:
        for name, (bug, rules, words) in bugs().items():
            bots = {side: altered("pacman", apart=side == "client", **bug)}
            match = {
                "bots": bots,
                "seed": seed,
                "duration": DURATIONS.get(rules, 2),
                **NETWORKS[next(networks)],
            }
            named = " ".join(rule if "." in rule else f"pacman.{rule}" for rule in rules.split())
            yield Row("pacman", f"{name}-{side}", match, (named, side), words)


ROWS = [*lawful_rows(), *planted_rows()]
