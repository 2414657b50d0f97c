"""The referee of one game's play: its updates, inputs and points."""

from __future__ import annotations

import re

from dissectors.toolkit import Link, Message, Rule, Session
from dissectors.wspong import rules
from dissectors.wspong.court import INPUT_INTERVAL, LEFT, RIGHT, SIDE_NAMES, WIDTH
from dissectors.wspong.messages import RemoteInput, sound_fields
from dissectors.wspong.motion import END_ZONE, Motion
from dissectors.wspong.pace import CLOSE_WINDOW, InputMeter, TickMeter

SURELY_TAKEN = 2 * INPUT_INTERVAL
"""An input that follows another by less may have been dropped."""
_FLOAT_BITS = {24: 16, 40: 32}
"""A short float's width, by that of its item."""
_PLAIN_UPDATE_SIZE = 38
"""An array of the id and four 64-bit floats."""
_ONLY_FLOATS = re.compile(rb"\x85\0(?:\xf9.{2}|\xfa.{4}|\xfb.{8}){4}", re.DOTALL)
_REMEMBERED_SIZES = 256
_LOCAL_ORDERS: dict[int | None, str] = {LEFT: "left_movement", RIGHT: "right_movement"}


class Play:
    def __init__(self, session: Session, link: Link, time: float) -> None:
        self._session, self._link = session, link
        self.side: int | None = None
        """The client's, in a remote game."""
        self.points = [0, 0]
        self.knows_score = False
        self.flooded = False
        self._motion = Motion(self._blame_server, session.exercised)
        self._ticks = TickMeter(session.exercised)
        # Inputs that were held up before the capture began may come at once.
        self._inputs = InputMeter(time if link.from_start else 0.0)
        self._latest_input: Message | None = None
        self._sizes = {_PLAIN_UPDATE_SIZE}
        self._has_narrow_floats = False

    def begin(self, time: float) -> None:
        self._inputs.ignore_silence(time)
        self.points, self.knows_score = [0, 0], True
        self._motion.restart(serve=True)
        self._ticks = TickMeter(self._session.exercised)

    def lose_updates(self) -> None:
        self.knows_score = False
        self._motion.restart(serve=False)
        self._ticks = TickMeter(self._session.exercised)

    def lose_inputs(self) -> None:
        self._latest_input = None
        for pad in self._motion.pads:
            pad.command(None, 0.0)

    def update(self, message: Message, time: float) -> None:
        if message.faults:
            self._motion.restart(serve=False)
        else:
            self._motion.update(message.fields, time)
            if len(message.raw) not in self._sizes:
                self._check_floats(message)
        if (rate := self._ticks.update(time)) is not None:
            self._blame_server(rules.TICK_RATE, f"updates come {rate:.0f} times a second; expected 100", None)

    def point(self, message: Message, time: float) -> None:
        self._score(message)
        self._motion.restart(None if message.faults else message.fields, time, serve=True)
        self._ticks.update(time)
        # A server may stop the pads for the serve, and a client may say again that its key is down.
        self.lose_inputs()

    def completed(self, message: Message) -> None:
        winner = sound_fields(message).get("side")
        if winner is None:
            return
        own, other = self.points[winner], self.points[1 - winner]
        if self.knows_score:
            self._session.exercised.add(rules.WINNER)
            if own < other:
                text = f"{SIDE_NAMES[winner]} wins from {own} to {other}; expected the side with more points"
                self._blame_server(rules.WINNER, text, "side")
                return
        # The last point has no POINT_SCORED, unless a server sends both.
        if not (self._motion.at_serve and own > other):
            self._score(message)

    def input(self, message: Message, time: float) -> None:
        meter = self._inputs
        previous_wait = meter.wait
        if (rate := meter.update(time)) is not None:
            self.flooded = True
            self._blame_client(
                rules.INPUT_RATE, f"inputs come {rate:.0f} times a second; expected at most 20"
            )
        elif (close := meter.close_ones()) and not self.flooded:
            text = f"{close} of {CLOSE_WINDOW} inputs are under 40 ms apart, so the server may drop them"
            self._blame_client(rules.INPUT_SPACING, text)
        previous, self._latest_input = self._latest_input, None if message.faults else message
        # Saying it again is sensible where the server may have dropped it.
        repeated = previous and previous.fields == message.fields and not message.faults
        if repeated and previous_wait >= INPUT_INTERVAL:
            self._blame_client(
                rules.INPUT_REPEATED, "the input is the same as the last; expected only changes"
            )
        taken = meter.wait >= SURELY_TAKEN and not (message.faults or self.flooded)
        orders = {self.side: "movement"} if isinstance(message, RemoteInput) else _LOCAL_ORDERS
        for side, pad in enumerate(self._motion.pads):
            pad.command(message.fields[orders[side]] if taken and side in orders else None, time)

    def _score(self, message: Message) -> None:
        side, latest = sound_fields(message).get("side"), self._motion.latest
        if side is None:
            self.knows_score = False
            return
        self.points[side] += 1
        if latest and (latest["ball_x"] < END_ZONE if side == LEFT else latest["ball_x"] > WIDTH - END_ZONE):
            name = SIDE_NAMES[side]
            text = f"{name} wins a point as the ball goes out at the {name}; expected {SIDE_NAMES[1 - side]}"
            self._blame_server(rules.POINT_SIDE, text, "side")

    def _check_floats(self, message: Message) -> None:
        """Another width makes another size, so only the first message of each size is looked into."""
        if len(self._sizes) < _REMEMBERED_SIZES:
            self._sizes.add(len(message.raw))
        if self._has_narrow_floats and _ONLY_FLOATS.fullmatch(message.raw):
            return
        for span in message.spans():
            if span.field is None or span.field.kind != "float":
                continue
            if message.raw[span.start // 8] < 0x40:
                text = f"{span.name} is the integer {span.value:.0f}; expected a float, as strict decoders do"
                self._blame_server(rules.WHOLE_NUMBER, text, span.name)
            elif span.bits in _FLOAT_BITS:
                self._has_narrow_floats = True
                text = f"the server writes floats in as few as {_FLOAT_BITS[span.bits]} bits, as CBOR allows"
                self._blame_server(rules.FLOAT_WIDTH, text, span.name)

    def _blame_server(self, rule: Rule, text: str, field: str | None) -> None:
        self._session.report(rule, self._link.server, text, field, once=True)

    def _blame_client(self, rule: Rule, text: str) -> None:
        self._session.report(rule, self._link.client, text, once=True)
