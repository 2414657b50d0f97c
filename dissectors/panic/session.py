"""The referee of one match: which connections make it up, and what holds between them."""

from __future__ import annotations

from typing import Literal

from dissectors.panic import rules
from dissectors.panic.audience import Audience
from dissectors.panic.client import Client
from dissectors.panic.layouts import PADDED, layout_of
from dissectors.panic.messages import (
    COLOURS,
    EVENTS,
    GAME_OVER,
    MOVE,
    QUIT,
    TANKS,
    UPDATE_HEALTH,
    Action,
    CreatePiece,
    Event,
    GameState,
    team_of,
)
from dissectors.panic.roster import MAX_PLAYERS, Player, Preview, Roster
from dissectors.panic.seat import Seat
from dissectors.toolkit import Data, Dialect, Link, Message, Peer, Protocol, Sample, Session, Turn

STRANGER, POSSIBLE, PROBABLE, SURE = range(4)
"""How well a new connection fits a match."""


class PanicSession(Session):
    protocol: Protocol

    def __init__(self, protocol: Protocol, number: int) -> None:
        super().__init__(protocol, number)
        self.layout: Dialect | None = None
        """The server's."""
        self._clients: dict[int, Client] = {}
        """The referee of each connection's client, by its number."""
        self._roster = Roster()
        self._audience = Audience()
        self._connections = 0
        self._unseen = 0
        """Connections that joined before they had said anything, as they do through the proxy."""
        self._teams: set[int] = set()
        """The colours of the tanks on the map."""
        self._started = False
        self._server_heard = False
        self._departed: dict[Peer, Player] = {}
        """Who played on each connection that has ended."""
        self._last_turn: Turn | None = None
        """What the connection that ended last was waiting for, which is asked once more after its end."""

    @property
    def _is_one_match(self) -> bool:
        """Connections are compared only where it is no guess that they belong together."""
        return self._unseen <= 2

    def accepts(self, sample: Sample) -> float:
        fit = self._fit(sample)
        # A server fills its oldest match first, while the engine prefers the newest among equals.
        return fit + 0.5 / (1 + self.number) if fit >= PROBABLE and not self._started else fit

    def _fit(self, sample: Sample) -> int:
        roster = self._roster
        if self._connections >= MAX_PLAYERS or roster.is_decided:
            return STRANGER
        state, claim, _ = Preview.of(self.protocol, sample)
        claimed = roster.players.get(claim) if claim is not None else None
        present = sum(not client.gone for client in self._clients.values())
        if not sample.link.from_start:
            # A capture that begins midway meets each player once.
            return POSSIBLE if present and not (claimed and claimed.connection is not None) else STRANGER
        if state and state.tank_ids:
            return self._fit_of_player(state, sample.link) if present else STRANGER
        if claimed:
            return POSSIBLE if not present else SURE if claimed.connection is None else PROBABLE
        if not present or (state and roster.map not in (None, (state.map_id, state.map_version))):
            return STRANGER
        if sample.chunks or sample.complete:
            return POSSIBLE
        if self._started:
            # The relay may pass on Game Start before it has announced the connection that caused it.
            awaited = self._connections < len(self._teams)
            return PROBABLE if awaited else POSSIBLE if roster.has_vacancy else STRANGER
        return PROBABLE if present < len(COLOURS) else STRANGER

    def _fit_of_player(self, state: GameState, link: Link) -> int:
        roster, tanks = self._roster, frozenset(state.tank_ids)
        if roster.map not in (None, (state.map_id, state.map_version)):
            return STRANGER
        boards = [client.seat.board for client in self._clients.values() if client.seat.whole]
        on_board = any(tank in board and board[tank].kind in TANKS for board in boards for tank in tanks)
        if rival := roster.rival_for(state, link.number):
            # Each match numbers its players afresh. Only a clash with a lone player is the server's fault.
            twin = rival.id == state.player_id and not tanks.isdisjoint(rival.tanks or tanks)
            alone = len(roster.contestants) == 1 and (on_board or not self._started)
            return POSSIBLE if alone and not twin else STRANGER
        return SURE if on_board else STRANGER if self._started and boards else PROBABLE

    def joined(self, sample: Sample) -> None:
        state, claim, layout = Preview.of(self.protocol, sample)
        self._unseen += not (sample.chunks or sample.complete)
        self.layout = self.layout or layout
        # The real server says nothing until all have connected, and the next of them must find its place.
        if state and not self._roster.rival_for(state, sample.link.number):
            self._roster.seat(state, sample.link.number)
        elif claim is not None and not sample.link.from_start:
            self._roster.get(claim).connection = sample.link.number

    def opened(self, link: Link, time: float) -> None:
        self._connections += 1
        link.client.name = f"client{self._connections}"
        link.server.role = "server"
        client = self._clients[link.number] = Client(Seat(self, link, time), self._roster)
        client.late = self._started
        if link.from_start and not self._started:
            self._audience.add(link.number)

    def expected_ids(self, link: Link, action: Action) -> int:
        """How many of an ACTION's two ids are as the server gave them."""
        client = self._clients.get(link.number)
        state = client.seat.state if client else None
        return (action.player_id == state.player_id) + (action.piece_id in state.tank_ids) if state else 0

    def dialect_found(self, peer: Peer, dialect: Dialect) -> None:
        if peer.side == "server":
            self.layout = dialect
            super().dialect_found(peer, dialect)
            return
        told = layout_of(peer.other)
        if told and told.order != dialect.order:
            orders = f"{dialect.order}-endian; expected {told.order}-endian, like the server's"
            self.report(
                rules.BYTE_SWAPPED, peer, f"the client's integers look byte-swapped: {orders}", once=True
            )
        elif dialect.order == "little":
            # An ACTION has no room for padding, so the client breaks nothing.
            self.report(rules.BYTE_ORDER, peer, "the client sends little-endian integers", once=True)

    def message(self, peer: Peer, message: Message, time: float) -> None:
        if (client := self._clients.get(peer.link.number)) is None:
            return
        if isinstance(message, Action):
            client.acted(message, time)
            if client.seat.silent and self._server_heard:
                client.check_greeting(time)
            if message.action_type == QUIT:
                self._audience.remove(peer.link.number)
            return
        self._server_heard = True
        if isinstance(message, GameState):
            self._seat(client, message)
        client.told(message, time)
        if isinstance(message, Event):
            self._started = self._started or client.seat.playing
            self._compare(client, message, time)
        elif isinstance(message, CreatePiece) and message.piece_type in TANKS:
            team = team_of(message.piece_type)
            self._teams.add(team)
            if client.player and client.player.team is None and message.piece_id in client.seat.tanks:
                client.player.team = team

    def _seat(self, client: Client, state: GameState) -> None:
        link = client.seat.link
        if not client.seat.silent:
            self._audience.remove(link.number)
        elif self._connections > 1 and self._is_one_match and client.claim is None:
            self.exercised.add(rules.PLAYER_ID)
            if rival := self._roster.rival_for(state, link.number):
                shared = sorted((rival.tanks or frozenset()).intersection(state.tank_ids))
                if rival.id != state.player_id:
                    text = f"tank {shared[0]} is already {rival.name}'s; expected one owner"
                    self.report(rules.OWNED_TANK, link.server, text, "tank_ids")
                elif not shared and rival.tanks is not None:
                    text = f"player_id {rival.id} is already another client's; expected a new one"
                    self.report(rules.PLAYER_ID, link.server, text, "player_id")

    def _compare(self, client: Client, event: Event, time: float) -> None:
        link, kind = client.seat.link, event.event_type
        if kind == GAME_OVER:
            self._audience.remove(link.number)
        # A blocked drive may be told to the driver alone, and so may a brick's health.
        piece = client.seat.board.get(event.piece_id)
        public = event.value if kind == MOVE else kind == UPDATE_HEALTH and piece and piece.kind in TANKS
        if public and len(self._audience) > 1 and self._is_one_match:
            self.exercised.add(rules.BROADCAST)
            missed = self._audience.told(link.number, event, time)
            # Where others see this player's tanks move and it doesn't, two like matches have been mixed up.
            mixed = any(one.event_type == MOVE and one.piece_id in client.seat.tanks for one in missed)
            if missed and not mixed and missed[0].piece_id in client.seat.board:
                what = f"{EVENTS[missed[0].event_type]} of piece {missed[0].piece_id}"
                text = f"{what} went to another client and not to this one; expected it at every client"
                self.report(rules.BROADCAST, link.server, text, once=True)

    def data(self, peer: Peer, data: Data, time: float) -> None:
        self.lost(peer, time)

    def lost(self, peer: Peer, time: float) -> None:
        if client := self._clients.get(peer.link.number):
            client.lost(peer.side)
            if peer.side == "server":
                self._audience.remove(peer.link.number)

    def closed(self, peer: Peer, how: Literal["fin", "reset"], time: float) -> None:
        number = peer.link.number
        if (client := self._clients.get(number)) is None:
            return
        self._audience.remove(number)
        client.closed(peer.side, how, time)
        self._roster.disconnect(number)

    def ended(self, link: Link, time: float) -> None:
        self._last_turn = self.whose_turn(link)
        if (client := self._clients.pop(link.number, None)) and client.player:
            self._departed[link.client] = self._departed[link.server] = client.player
        self._audience.remove(link.number)
        self._roster.disconnect(link.number)

    def whose_turn(self, link: Link) -> Turn | None:
        if client := self._clients.get(link.number):
            return client.turn() if client.is_playing else None
        return self._last_turn if self._last_turn and self._last_turn.peer.link is link else None

    def ending_due(self, peer: Peer) -> str | None:
        client = self._clients.get(peer.link.number)
        if client is None or not client.is_playing:
            return None
        return "quit ACTION" if peer.side == "client" else "Game Over"

    def ending_hint(self, peer: Peer) -> str | None:
        if peer.side == "server" or not self._clients[peer.link.number].died_of_greeting(self.latest_time):
            return None
        if self.layout is PADDED:
            return "a client that follows the spec can't read the server's padded layout"
        return "the released game's client reads only the padded layout (`-o panic.layout=padded` in `play`)"

    def has_returned(self, peer: Peer) -> bool:
        client = self._clients.get(peer.link.number)
        player = client.player if client else self._departed.get(peer)
        return player is not None and player.latest_connection > peer.link.number

    def players(self) -> list[str]:
        return [player.title for player in self._roster.contestants]

    def result(self) -> str | None:
        return self._roster.result()
