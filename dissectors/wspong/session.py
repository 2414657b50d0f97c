"""The referee of one connection: its phases, its mode and how it ends."""

from __future__ import annotations

import math
from typing import Any, Literal

from dissectors.toolkit import Data, Link, Message, Peer, Rule, Session, Side, Turn, brief
from dissectors.wspong import rules
from dissectors.wspong.court import LEFT, RIGHT, SIDE_NAMES
from dissectors.wspong.messages import ABORTED, LOCAL, PLAUSIBLE_TIMES, REMOTE, PositionUpdate, sound_fields
from dissectors.wspong.phases import ALLOWED, LEADS_TO, ONLY_IN_MODE, STATUS_LEADS_TO, WHEN, Phase
from dissectors.wspong.play import Play

IN_FLIGHT = 2.0
"""Seconds for which a message may be on its way, and the answer to it on its way back."""
EARLY_INPUT_SECONDS = 1.0
CLOCK_SECONDS = 2.0
CLOSE_SECONDS = 5.0
UPDATE_SECONDS = 5.0
"""The silence that is a stall during play, in which 500 updates were due."""
ANSWER_SECONDS = 10.0
LONGEST_GRACE = 60.0
NO_PARAMETERS = (b"", b"\x80", b"\xa0", b"\x9f\xff", b"\xbf\xff", b"\xf6", b"\xb8\x00", b"\xb9\x00\x00")
"""The ways in which encoders write an empty structure."""
ORDINARY_CLOSE_CODES = (None, 1000)
MODE_NAMES = ("remote", "local")


class WspongSession(Session):
    """A remote game is two of these, since nothing on the wire ties one connection to the other."""

    def opened(self, link: Link, time: float) -> None:
        self.link = link
        self.play = Play(self, link, time)
        self.phase: Phase | None = "greeting" if link.from_start else None
        """The connection's phase, or None while the capture leaves it open."""
        self.mode: int | None = None
        self._whole: dict[Side, bool] = {"client": False, "server": False}
        """Whether the capture has all that a side has sent. It may hold one direction only."""
        self._name: str | None = None
        self._enemy: str | None = None
        self._greeted = self._announced = self._closing = self._client_erred = False
        self._play_due = False
        """Whether a game has been announced, and its first update is still to come."""
        self._starting_time: float | None = None
        self._early_input: float | None = None
        self._answer_due = self._over_at = math.inf
        self._end: Message | None = None
        self._since = time
        """When the client said HELLO."""
        self._grace = LONGEST_GRACE
        self._first_close: tuple[Side, bool] | None = None
        """Who sent a Close frame before any other close, and whether it gave a reason."""

    def message(self, peer: Peer, message: Message, time: float) -> None:
        if time > self._answer_due and peer.side == "server":
            self._answer_due = math.inf
            text = "the server goes on after the client broke the protocol; expected it to close"
            self.report(rules.VIOLATION_IGNORED, peer, text, once=True)
        if type(message) is PositionUpdate and self.phase == "playing" and not self._play_due:
            self.play.update(message, time)
        elif peer.side == "server":
            self._from_server(message, time)
        else:
            # A server may choose to serve another version.
            if any(fault.rule is not rules.VERSION for fault in message.faults):
                self._violation(time)
            self._client_erred |= bool(message.faults)
            (self._hello if message.type == "HELLO" else self._input)(message, time)

    def data(self, peer: Peer, data: Data, time: float) -> None:
        if peer.side == "client" and any(fault.rule.level == "error" for fault in data.faults):
            self._violation(time)
        self.lost(peer, time)

    def lost(self, peer: Peer, time: float) -> None:
        self._whole[peer.side] = False
        if peer.side == "client":
            self.play.lose_inputs()
            return
        self.play.lose_updates()
        self._play_due, self._early_input = False, None
        self.phase = self.phase if self.phase in ("playing", "over") else None
        self._closing |= self.phase == "over"

    def control(self, peer: Peer, type: str, fields: dict[str, Any], time: float) -> None:
        if type in ("UPGRADE", "ACCEPT"):
            self._whole[peer.side] = True
        self._check_still_open(time)
        if type == "CLOSE":
            gives_reason = fields.get("code") not in ORDINARY_CLOSE_CODES
            if not self._closing:
                self._first_close = peer.side, gives_reason
            self._close(peer, gives_reason=gives_reason)

    def whose_turn(self, link: Link) -> Turn | None:
        if self.phase == "playing":
            return Turn(link.server, "POSITION_UPDATE", UPDATE_SECONDS, depends_on=())
        if self.phase == "grace":
            return Turn(link.server, "play to begin", self._grace + ANSWER_SECONDS, depends_on=())
        if self.phase == "greeting" and all(self._whole.values()):
            return Turn(link.client, "HELLO", ANSWER_SECONDS)
        if self.phase == "waiting" and self.mode == LOCAL and self._whole["server"]:
            return Turn(link.server, "LOCAL_GAME_START", ANSWER_SECONDS, self._since)
        return None

    def ending_due(self, peer: Peer) -> str | None:
        closer, gives_reason = self._first_close or (None, False)
        if closer == "client":
            # The spec gives a client no other way to withdraw.
            return None
        if peer.side == "client":
            return "Close frame" if self.phase == "playing" and not closer else None
        if self._client_erred or self.play.flooded:
            return None
        if self.phase == "waiting" and self._whole["server"] and not gives_reason:
            return "game begun and no reason given"
        return " or ".join(rules.ENDS) if self.phase in ("grace", "playing") else None

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        self._check_still_open(time)
        self._close(peer, gives_reason=False)

    def players(self) -> list[str]:
        names = [name for name in (self._name, "guest" if self.mode == LOCAL else self._enemy) if name]
        return names[::-1] if self.play.side == RIGHT else names

    def result(self) -> str | None:
        play, end = self.play, self._end
        if end is not None and end.type == "GAME_ABORTED":
            return f"{self._name or 'the client'} won, as {self._enemy or 'the opponent'} left"
        if end is not None and (winner := sound_fields(end).get("side")) is not None:
            name = {play.side: self._name}.get(winner, self._enemy) if play.side is not None else None
            score = f" {play.points[winner]} to {play.points[1 - winner]}" if play.knows_score else ""
            return f"{name or SIDE_NAMES[winner]} won{score}"
        if self.phase == "playing":
            return "unfinished" + (f" at {play.points[LEFT]} to {play.points[RIGHT]}" * play.knows_score)
        return "no game was played" if self.phase in ("waiting", "grace") and self._whole["server"] else None

    def _hello(self, message: Message, time: float) -> None:
        client, fields = self.link.client, sound_fields(message)
        if self._greeted:
            self._client_error(rules.PHASE, "a second HELLO; expected one", time)
            return
        self._greeted, self._name, self._since = True, fields.get("id"), time
        if self.phase in (None, "greeting", "waiting"):
            self.mode = fields.get("game_mode")
            self.phase = "waiting" if self.phase else None
        if self.mode == LOCAL:
            client.role = "both"
        if not message.faults and "parameters" not in fields:
            self.report(rules.NO_PARAMETERS, client, "HELLO has no parameters, as from the real client")
        elif self.mode is not None and fields.get("parameters", b"") not in NO_PARAMETERS:
            text = f"parameters is {brief(fields['parameters'])}; expected an empty array or map"
            self._client_error(rules.PARAMETERS, text, time, "parameters")

    def _input(self, message: Message, time: float) -> None:
        phase, kind = self.phase, message.type
        never_told = phase == "waiting" and not self._announced and self._whole["server"]
        if phase == "greeting":
            self.phase = None
            if self._whole["client"]:
                self._client_error(rules.PHASE, f"{kind} {WHEN[phase]}", time)
        elif phase and (never_told or time > self._over_at + IN_FLIGHT):
            text = f"{kind} {WHEN[phase]}"
            if never_told or not self.is_excused(rules.END_DELAYED, self.link.client, text):
                self._client_error(rules.PHASE, text, time)
        elif self.mode not in (None, ONLY_IN_MODE[kind]):
            self._client_error(rules.MODE, self._wrong_mode(kind), time)
        elif phase == "grace" and self._early_input is None:
            self._early_input = time
        self._check_still_open(time)
        self.play.input(message, time)

    def _from_server(self, message: Message, time: float) -> None:
        server, kind, fields = self.link.server, message.type, sound_fields(message)
        phase = "waiting" if self.phase == "greeting" and not self._whole["client"] else self.phase
        requeues = kind == "GAME_START_STATUS" and fields.get("status") == ABORTED
        mode = REMOTE if requeues else ONLY_IN_MODE.get(kind)
        self.phase = LEADS_TO.get(kind) or STATUS_LEADS_TO.get(fields.get("status"))
        if phase and kind not in ALLOWED[phase]:
            self.report(rules.PHASE, server, f"{kind} {WHEN[phase]}")
            if phase == "playing" or kind not in rules.STARTS:
                # It may be a stray, or the server may have gone on to another phase. The next one tells.
                self.phase, self._over_at = "playing" if phase == "playing" else None, math.inf
                self.play.lose_updates()
                return
        elif mode is not None and self.mode not in (None, mode):
            self.report(rules.MODE, server, self._wrong_mode(kind))
        elif phase == "grace" and self.mode == REMOTE and kind != "GAME_START_STATUS":
            text = f"{kind} follows REMOTE_GAME_START with no GAME_START_STATUS, as from the real server"
            self.report(rules.START_STATUS, server, text, once=True)
            # The status may only be late.
            self.phase = self.phase if kind in rules.STARTS else None
        self._over_at = time if self.phase == "over" else math.inf
        if kind in rules.STARTS:
            self._announce(kind, fields, time)
        elif kind in rules.POSITIONS:
            if self._play_due:
                self._begin_play(time)
            (self.play.update if kind == "POSITION_UPDATE" else self.play.point)(message, time)
        elif kind == "GAME_START_STATUS" and self.phase == "playing":
            self.play.begin(time)
        elif kind in rules.ENDS:
            self._end = message
            if kind == "GAME_COMPLETED":
                self.play.completed(message)

    def _announce(self, kind: str, fields: dict[str, Any], time: float) -> None:
        # The client can only follow what it is told, whatever it asked for.
        self.mode = ONLY_IN_MODE[kind] if self.mode in (None, ONLY_IN_MODE[kind]) else None
        self._enemy, self.play.side = fields.get("enemy_username"), fields.get("side")
        if self.play.side is not None:
            self.link.client.role = SIDE_NAMES[self.play.side]
        self._announced = self._play_due = True
        self._starting_time = self._early_input = self._end = None
        start = fields.get("starting_time")
        if start is not None and start in PLAUSIBLE_TIMES:
            self._starting_time = start / 1000
            self._grace = min(max(self._starting_time - time, 0.0), LONGEST_GRACE)
        elif start is not None:
            text = f"starting_time is {start}; expected milliseconds since 1970, which have 13 digits"
            self.report(rules.STARTING_TIME, self.link.server, text, "starting_time", once=True)

    def _begin_play(self, time: float) -> None:
        self._play_due = False
        self.play.begin(time)
        late = time - (self._starting_time or time)
        if abs(late) > CLOCK_SECONDS:
            how = f"{abs(late):,.1f} s {'after' if late > 0 else 'before'}"
            self.report(
                rules.CLOCK, self.link.server, f"by the capture's clock, play begins {how} starting_time"
            )
        # An input at the announced time is the server's to be late for.
        begun = time - max(late, 0.0)
        if self._early_input is not None and begun - self._early_input > EARLY_INPUT_SECONDS:
            text = (
                f"an input came {begun - self._early_input:.1f} s before play began; expected none until then"
            )
            self.report(rules.EARLY_INPUT, self.link.client, text)

    def _wrong_mode(self, kind: str) -> str:
        name = MODE_NAMES[self.mode or 0]
        return f"{kind} in a {name} game; expected only the messages of {name} games"

    def _client_error(self, rule: Rule, text: str, time: float, field: str | None = None) -> None:
        self.report(rule, self.link.client, text, field, once=True)
        self._violation(time)

    def _violation(self, time: float) -> None:
        self._client_erred = True
        self._answer_due = min(self._answer_due, time + IN_FLIGHT)
        self.exercised.add(rules.VIOLATION_IGNORED)

    def _check_still_open(self, time: float) -> None:
        if time > self._over_at + CLOSE_SECONDS and not self._closing:
            text = f"the connection is still open {time - self._over_at:.0f} s after the game's end"
            self.report(rules.STAYS_OPEN, self.link.server, text, once=True)

    def _close(self, peer: Peer, *, gives_reason: bool) -> None:
        first, self._closing = not self._closing, True
        if first and peer.side == "server" and all(self._whole.values()):
            self.exercised.add(rules.UNFINISHED)
            excused = gives_reason or self._end or self._client_erred or self.play.flooded
            if self.phase == "playing" and not excused:
                text = "the server closes during play; expected GAME_COMPLETED or GAME_ABORTED first"
                self.report(rules.UNFINISHED, peer, text)
