"""Scripts one wspong connection from the spec's numbers, with cbor2 as the encoder."""

import math

import cbor2

from tests.support.dialogue import Dialogue

CENTRE = (0.6415, 0.4915)


class Script:
    """Its steps chain. With `mode=None` the client says nothing by itself."""

    def __init__(self, mode=0, *, protocol="wspong", from_start=True, options=()):
        self.dialogue = Dialogue(protocol, options=options)
        self.connection = self.dialogue.connect("websocket", from_start=from_start)
        self.ball, self.pads, self.heading = CENTRE, [0.45, 0.45], 0
        if mode is not None and from_start:
            self.client([3, "ann", mode, b"\x80"])

    def client(self, *values, after=0.0):
        self.connection.client(*map(_payload, values), after=after)
        return self

    def server(self, *values, after=0.0):
        self.connection.server(*map(_payload, values), after=after)
        return self

    def announce(self, *, local=False, delay=1.0):
        start = round((self.dialogue.time + delay) * 1000)
        return self.server([start] if local else ["bob", 0, start])

    def start(self, *, local=False):
        return self.announce(local=local).wait(1) if local else self.announce().server([0], after=1)

    def wait(self, seconds):
        self.dialogue.step(seconds)
        return self

    def fly(self, updates, *, angle=10, step=0.0115, every=0.01, pad_step=0.0):
        """Send updates in which the ball goes at `angle` degrees below rightwards, and the left pad moves."""
        for _ in range(updates):
            x, y = self.ball
            self.ball = x + step * math.cos(math.radians(angle)), y + step * math.sin(math.radians(angle))
            self.pads[0] = min(max(self.pads[0] + pad_step, 0.0), 0.9)
            self.server([0, *self.pads, *self.ball], after=every)
        return self

    def rally(self, updates, *, step=0.0115, every=0.01, pad_step=0.0):
        """Likewise, to and fro between the ends. `every` may be a function of the update's number."""
        for number in range(updates):
            if not 0.015 + step < self.ball[0] < 1.268 - step:
                self.heading = 180 if self.ball[0] > 0.65 else 0
            wait = every(number) if callable(every) else every
            self.fly(1, angle=self.heading, step=step, every=wait, pad_step=pad_step)
        return self

    def point(self, side):
        self.ball = CENTRE
        return self.server([1, side, *self.pads, *CENTRE], after=0.01)

    def inputs(self, waits):
        for number, wait in enumerate(waits):
            self.client([(1, 0, -1, 0)[number % 4]], after=wait)
        return self

    def gap(self, side):
        self.connection.gap(side, 40, after=0)
        return self

    def close(self, side, code=1000, *, after=0.0):
        frame = b"\x88\x82\0\0\0\0" if side == "client" else b"\x88\x02"
        self.connection.wire(side, frame + code.to_bytes(2), after=after)
        return self

    @property
    def types(self):
        return [event.type or "data" for event in self.dialogue.events if event.kind in ("message", "data")]

    @property
    def found(self):
        """Each of wspong's own findings, as `rule peer`."""
        findings = [one for one in self.dialogue.findings() if one.rule.startswith("wspong.")]
        return [f"{one.rule.removeprefix('wspong.')} {one.peer}" for one in findings]

    @property
    def session(self):
        return self.dialogue.events[0].channel.game.session


def _payload(value):
    return value if isinstance(value, bytes) else cbor2.dumps(value)
