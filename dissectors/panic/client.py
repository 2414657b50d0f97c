"""The referee of what one client asks for, and of whether the server answers it."""

from __future__ import annotations

from dissectors.panic import rules
from dissectors.panic.messages import DRIVE, MOVE, QUIT, SHOOT, Action, Event, GameState
from dissectors.panic.roster import Player, Roster
from dissectors.panic.seat import Seat
from dissectors.toolkit import Message, Rule, Side, Turn

REMEMBERED_MISTAKES = 256
STALL_SECONDS = 8.0
GREETING_SECONDS = 2.0
"""A client that leaves this soon after it was greeted, without a word, probably died of the greeting."""


class Client:
    def __init__(self, seat: Seat, roster: Roster) -> None:
        self.seat = seat
        self.player: Player | None = None
        self.claim: int | None = None
        """The player that it says it was, before it reconnected or the capture began."""
        self.late = False
        """Whether it came to a match that was under way."""
        self.gone: dict[Side, float] = {}
        """When each end closed."""
        self._roster = roster
        self._session = seat.session
        self._has_acted = False
        self._may_be_over = not seat.link.from_start
        self._greeted: float | None = None
        self._server_finished = False
        self._claimed_at = 0.0
        self._replaced: tuple[GameState, float] | None = None
        """The GAME_STATE before the latest, and until when actions that go by it may arrive."""
        self._ignored: tuple[int, float] = (0, 0.0)
        """How many drives the server has met with silence, and when the first came."""
        self._mistakes: set[tuple[Rule, int]] = set()

    def told(self, message: Message, time: float) -> None:
        seat = self.seat
        self._ignored = (0, 0.0)
        if isinstance(message, GameState):
            self._greeted = time
            if seat.state:
                self._replaced = seat.state, time + rules.IN_FLIGHT
            player = self._roster.seat(message, seat.link.number)
            if message.tank_ids or self.claim is None:
                self._become(player)
        seat.told(message, time)
        if isinstance(message, GameState) or (isinstance(message, Event) and message.event_type == MOVE):
            self._may_be_over = False
        if self.player and self.player.outcome is None and not self.player.is_spectator:
            self.player.outcome = seat.outcome

    def lost(self, side: Side) -> None:
        self._ignored = (0, 0.0)
        if side == "server":
            self.seat.lost()
            self._may_be_over = True
        else:
            self.seat.shots.forget()
            self.late = self.late and self.player is not None

    def closed(self, side: Side, how: str, time: float) -> None:
        self.gone.setdefault(side, time)
        # The server's FIN shows that its direction was captured, and that it held no bytes.
        self._server_finished = self._server_finished or (side == "server" and how == "fin")
        if self._server_finished and len(self.gone) == 2 and self.seat.silent:
            self.check_greeting(min(self.gone.values()))

    def turn(self) -> Turn | None:
        """Nothing makes a player act, so only the server can stall, by ignoring one who does."""
        count, since = self._ignored
        if count < rules.IGNORED_DRIVES:
            return None
        expected = f"an EVENT for each of {count} drives"
        return Turn(self.seat.link.server, expected, STALL_SECONDS, since, rules.UNANSWERED.depends_on)

    @property
    def is_playing(self) -> bool:
        """Whether it has a part in a match that isn't over for it."""
        player = self.player
        if player is None or player.is_spectator or player.quit or player.outcome is not None:
            return False
        is_replaced = player.latest_connection != self.seat.link.number
        is_beaten = bool(self.seat.tanks) and self.seat.tanks <= self.seat.wrecks.keys()
        # After a loss, only more play shows that Game Over wasn't among what was lost.
        return not (
            is_replaced or is_beaten or self.seat.silent or self._may_be_over or self._roster.is_decided
        )

    def died_of_greeting(self, time: float) -> bool:
        return not self._has_acted and self._greeted is not None and time - self._greeted < GREETING_SECONDS

    def check_greeting(self, time: float) -> None:
        """The server has sent nothing on this connection up to `time`."""
        seat = self.seat
        if self.player:
            rule, since, who = rules.RECONNECT, self._claimed_at, f"{self.player.name} has reconnected"
        else:
            rule, since, who = rules.LATE_JOIN, seat.opened, "a client has come to a game under way"
        if self.late and time - since >= rules.PATIENCE:
            seat.silent = False
            text = f"{who}, and in {time - since:.1f} s was sent nothing; expected GAME_STATE and the pieces"
            self._session.report(rule, seat.link.server, text)

    def acted(self, action: Action, time: float) -> None:
        if self._is_in_flight(action, time):
            return
        lawful = self._identify(action.player_id, time)
        self._has_acted = True
        if not (lawful and self.player):
            return
        self.player.last_action = time
        if action.action_type == QUIT:
            self.player.quit = True
        elif action.action_type in (DRIVE, SHOOT) and self._owns(action, time) and not action.faults:
            if action.action_type == SHOOT:
                self.seat.shots.asked(action.piece_id, action.direction)
            else:
                self._await_answer(time)

    def _is_in_flight(self, action: Action, time: float) -> bool:
        if self._replaced is None or time > self._replaced[1]:
            return False
        return action.player_id == self._replaced[0].player_id and (
            action.action_type not in (DRIVE, SHOOT) or action.piece_id in self._replaced[0].tank_ids
        )

    def _become(self, player: Player) -> None:
        self.player, player.connection = player, None if self.gone else self.seat.link.number
        player.latest_connection = max(player.latest_connection, self.seat.link.number)
        self.seat.link.client.role = player.name
        if self.late and player.tanks is not None:
            self._session.exercised.add(rules.LATE_JOIN)

    def _identify(self, player_id: int, time: float) -> bool:
        seat, state = self.seat, self.seat.state
        if state:
            self._session.exercised.add(rules.WRONG_PLAYER)
        if player_id == self.claim or (state and player_id == state.player_id):
            return True
        other = self._roster.players.get(player_id)
        if state is None:
            # Only a live player's id shows up a client whose own is unknown.
            may_claim = not (seat.silent and other and other.tanks and self._is_alive(other))
        elif self._has_acted and (state.tank_ids or self.claim is not None):
            may_claim = False
        elif state.tank_ids:
            may_claim = other is not None and other.connection is None
        else:
            may_claim = not (other and self._is_alive(other))
        if not may_claim:
            expected = f"{state.player_id}, which GAME_STATE gave" if state else "its own"
            whose = f", {other.name}'s" if other else ""
            self._mistake(
                rules.WRONG_PLAYER, player_id, f"player_id is {player_id}{whose}; expected {expected}"
            )
            return False
        if other and seat.link.from_start:
            self._session.exercised.add(rules.RECONNECT)
        self.claim, self._claimed_at = player_id, time
        self._become(self._roster.get(player_id))
        return True

    def _is_alive(self, player: Player) -> bool:
        """A connection can break unseen, so only an action since this one opened proves that it hasn't."""
        elsewhere = player.connection not in (None, self.seat.link.number)
        return elsewhere and player.last_action > self.seat.opened

    def _owns(self, action: Action, time: float) -> bool:
        seat, tank = self.seat, action.piece_id
        if seat.state is None or seat.state.player_id != action.player_id:
            return False
        self._session.exercised.update((rules.WRONG_TANK, rules.DESTROYED_TANK))
        if tank not in seat.tanks:
            listed = seat.state.tank_ids
            expected = f"one of its own, {listed[:8]}" if listed else "no drive or shot, as it has no tanks"
            self._mistake(rules.WRONG_TANK, tank, f"piece_id is {tank}; expected {expected}")
        elif tank in seat.wrecks and (age := time - seat.wrecks[tank]) > rules.IN_FLIGHT:
            text = f"tank {tank} was destroyed {age:.1f} s ago; expected one that remains"
            self._mistake(rules.DESTROYED_TANK, tank, text)
        return tank in seat.tanks and tank not in seat.wrecks

    def _mistake(self, rule: Rule, wrong_id: int, text: str) -> None:
        """A client that has an id wrong repeats it with every key press, so each is said once."""
        if (rule, wrong_id) not in self._mistakes:
            if len(self._mistakes) < REMEMBERED_MISTAKES:
                self._mistakes.add((rule, wrong_id))
            field = "player_id" if rule is rules.WRONG_PLAYER else "piece_id"
            self._session.report(rule, self.seat.link.client, text, field)

    def _await_answer(self, time: float) -> None:
        if not self.seat.playing or self.gone:
            return
        self._session.exercised.add(rules.UNANSWERED)
        count, since = self._ignored
        self._ignored = count + 1, since if count else time
        if count >= rules.IGNORED_DRIVES and time - since >= rules.IGNORED_SECONDS:
            text = f"{count} drives in {time - since:.1f} s have met silence; expected an EVENT for each"
            self._session.report(rules.UNANSWERED, self.seat.link.server, text, once=True)
