"""Who plays in a match, and whether a new connection belongs to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from dissectors.panic.layouts import LAYOUTS
from dissectors.panic.messages import COLOURS, LOSS, WIN, Action, GameState
from dissectors.toolkit import Dialect, Message, Protocol, Sample, Side

MAX_PLAYERS = 256
PREVIEW_BYTES = 2048


@dataclass
class Player:
    id: int
    tanks: frozenset[int] | None = None
    """As its GAME_STATE listed them. None if the capture lacks that."""
    connection: int | None = None
    """None once that has closed."""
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
        told, action = _first(protocol, sample, "server"), _first(protocol, sample, "client")
        return cls(
            told if isinstance(told, GameState) else None,
            action.player_id if isinstance(action, Action) else None,
            next((layout for layout in LAYOUTS if told and told.codec.dialect is layout), None),
        )


def _first(protocol: Protocol, sample: Sample, side: Side) -> Message | None:
    reader = protocol.reader(sample.link.peer(side))
    for sender, data, _ in sample.chunks:
        if sender == side:
            pieces = reader.gap(data) if isinstance(data, int) else reader.feed(data[:PREVIEW_BYTES])
            if first := next((piece for piece in pieces if isinstance(piece, Message)), None):
                return first
    return next((piece for piece in reader.flush("cut") if isinstance(piece, Message)), None)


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
