"""Who plays in a match, and whether a new connection belongs to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from dissectors.panic.messages import COLOURS, LOSS, WIN, Action, GameState
from dissectors.toolkit import Dialect, Message, Peer, Protocol, Sample, Side

MAX_PLAYERS = 256
PREVIEW_BYTES = 2048


@dataclass
class Player:
    id: int
    tanks: frozenset[int] | None = None
    """The player's tanks as its GAME_STATE listed them, or None if the capture lacks that."""
    connection: int | None = None
    """The number of the player's connection, or None once that has closed."""
    latest_connection: int = -1
    last_action: float = float("-inf")
    team: int | None = None
    outcome: int | None = None
    quit: bool = False

    @property
    def is_spectator(self) -> bool:
        return self.tanks is not None and not self.tanks

    @property
    def name(self) -> str:
        return f"{'spectator' if self.is_spectator else 'player'}{self.id}"

    @property
    def title(self) -> str:
        return self.name if self.team is None else f"{self.name} ({COLOURS[self.team]})"


class Preview(NamedTuple):
    """What the first traffic of a connection says about its place."""

    state: GameState | None
    claim: int | None
    """The player_id of the client's first ACTION."""
    layout: Dialect | None

    @classmethod
    def of(cls, protocol: Protocol, sample: Sample) -> Preview:
        link, chunks = sample.link, tuple(sample.chunks)
        told, action = (
            _first(protocol, peer, chunks, sample.complete) for peer in (link.server, link.client)
        )
        return cls(
            told if isinstance(told, GameState) else None,
            action.player_id if isinstance(action, Action) else None,
            told.codec.dialect if told else None,
        )


# Every match of a server is asked about the same connection in turn.
@lru_cache(maxsize=2)
def _first(
    protocol: Protocol, peer: Peer, chunks: tuple[tuple[Side, bytes | int, float], ...], complete: bool
) -> Message | None:
    reader = protocol.reader(peer)
    for sender, data, _ in chunks:
        if sender == peer.side:
            pieces = reader.gap(data) if isinstance(data, int) else reader.feed(data[:PREVIEW_BYTES])
            if first := next((piece for piece in pieces if isinstance(piece, Message)), None):
                return first
    held = reader.flush("cut") if reader.pending and complete else []
    return next((piece for piece in held if isinstance(piece, Message)), None)


@dataclass
class Roster:
    players: dict[int, Player] = field(default_factory=dict)
    map: tuple[int, int] | None = None

    def get(self, player_id: int) -> Player:
        """A stranger is entered while there is room."""
        player = self.players.get(player_id) or Player(player_id)
        if len(self.players) < MAX_PLAYERS:
            self.players[player_id] = player
        return player

    def seat(self, state: GameState, connection: int) -> Player:
        self.map = state.map_id, state.map_version
        player = self.get(state.player_id)
        # A defeated player who comes back has no tanks left, and is still a player.
        if state.tank_ids or player.tanks is None:
            player.tanks, player.outcome, player.quit = frozenset(state.tank_ids), None, False
        player.connection = connection
        return player

    def disconnect(self, connection: int) -> None:
        for player in self.players.values():
            if player.connection == connection:
                player.connection = None

    @property
    def contestants(self) -> list[Player]:
        return [player for _, player in sorted(self.players.items()) if not player.is_spectator]

    @property
    def is_decided(self) -> bool:
        return any(player.outcome == WIN for player in self.players.values())

    @property
    def has_vacancy(self) -> bool:
        return any(player.connection is None and not player.quit for player in self.contestants)

    def rival_for(self, state: GameState, connection: int) -> Player | None:
        """Another connected player who has this id or one of these tanks."""
        for player in self.players.values():
            if player.connection not in (None, connection) and player.outcome is None and not player.quit:
                shares_tanks = not (player.tanks or frozenset()).isdisjoint(state.tank_ids)
                if player.id == state.player_id or shares_tanks:
                    return player
        return None

    def result(self) -> str | None:
        players = self.contestants
        for words, chosen in (
            ("won", [player for player in players if player.outcome == WIN]),
            ("lost", [player for player in players if player.outcome == LOSS]),
            ("quit", [player for player in players if player.quit]),
        ):
            if chosen:
                return f"{' and '.join(player.title for player in chosen)} {words}"
        return "unfinished" if players else None
