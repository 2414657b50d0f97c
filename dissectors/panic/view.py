"""The map with its bricks, pickups and tanks, and each player's standing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from dissectors.panic import messages
from dissectors.panic.board import Board, GamePiece
from dissectors.panic.messages import BRICKS, PIECE_EVENTS, TANKS, Action, CreatePiece, Event, GameState
from dissectors.toolkit import Caption, Colour, Heading, Message, Picture, Shape, Speaker, View

SMALLEST = (16, 10)
FOLLOWED_CONNECTIONS = 16
TEAMS: tuple[Colour, ...] = ("red", "blue", "yellow", "green")
HEADINGS: dict[int, Heading] = {1: "up", 2: "right", 3: "down", 4: "left"}


@dataclass
class Screen:
    """What one client has been told."""

    step: int
    """How far the match has come, in events about pieces."""
    board: Board = field(default_factory=Board)
    state: GameState | None = None
    player: int | None = None
    team: int | None = None
    ammo: int | None = None
    standing: str = ""


class MapView(View):
    """Every client gets the same events, so each has a board of its own and the most advanced is drawn."""

    def __init__(self) -> None:
        self.screens: dict[int, Screen] = {}
        self.width, self.height = SMALLEST
        self.started = False

    def apply(self, speaker: Speaker, message: Message, time: float) -> None:
        screen = self.screens.get(speaker.conn)
        if screen is None:
            if len(self.screens) == FOLLOWED_CONNECTIONS:
                del self.screens[min(self.screens, key=lambda conn: self.screens[conn].step)]
            screen = self.screens[speaker.conn] = Screen(self._step())
        screen.board.apply(message)
        if isinstance(message, Event):
            self._event(screen, message)
        elif isinstance(message, Action):
            if not (screen.state and screen.state.tank_ids):
                screen.player = message.player_id
            if message.action_type == messages.QUIT:
                screen.standing = screen.standing or "quit"
        elif isinstance(message, CreatePiece) and (piece := screen.board.get(message.piece_id)):
            self._include(piece)
            if piece.kind in TANKS and screen.state and message.piece_id in screen.state.tank_ids:
                screen.team = piece.team
        elif isinstance(message, GameState):
            player = message.player_id if message.tank_ids else screen.player
            self.screens[speaker.conn] = Screen(self._step(), state=message, player=player)

    def _step(self) -> int:
        return max((screen.step for screen in self.screens.values()), default=0)

    def _event(self, screen: Screen, event: Event) -> None:
        kind = event.event_type
        self.started = self.started or kind == messages.GAME_START or kind in PIECE_EVENTS
        if kind in PIECE_EVENTS:
            screen.step += 1
            if piece := screen.board.get(event.piece_id):
                self._include(piece)
        elif kind == messages.UPDATE_AMMO:
            screen.ammo = event.value
        elif kind == messages.GAME_OVER:
            screen.standing = "won" if event.value == messages.WIN else "lost"

    def _include(self, piece: GamePiece) -> None:
        """The wire doesn't give the map's size, so the picture grows to hold what appears."""
        if piece.is_on_map:
            self.width, self.height = max(self.width, piece.x + 1), max(self.height, piece.y + 1)

    def picture(self) -> Picture:
        ranked = [screen for screen in self.screens.values() if screen.board]
        lead = max(ranked, key=lambda one: (bool(one.state), one.step, len(one.board)), default=Screen(0))
        pieces = sorted((piece for piece in lead.board.values() if piece.is_on_map), key=_layer)
        # One cell of wall all round shows where the map ends.
        width, height = self.width + 2, self.height + 2
        walls = ((0, 0, width, 1), (0, height - 1, width, 1), (0, 0, 1, height), (width - 1, 0, 1, height))
        shapes = (*(Shape("box", *wall, "grey") for wall in walls), *map(_shape, pieces))
        return Picture(width, height, shapes, tuple(self._captions(lead)), grid=True)

    def _captions(self, lead: Screen) -> Iterator[Caption]:
        players: dict[int, list[Screen]] = {}
        for screen in self.screens.values():
            if screen.player is not None:
                players.setdefault(screen.player, []).append(screen)
        for player, screens in sorted(players.items()):
            yield _standing(player, screens[::-1], lead.board)
        if not self.started:
            yield Caption("waiting for the start", "grey")
        elif not lead.state:
            yield Caption("the capture lacks the map", "grey")


def _standing(player: int, screens: list[Screen], board: Board) -> Caption:
    """`screens` are the player's connections, the latest first."""
    seated = next((screen for screen in screens if screen.state and screen.state.tank_ids), screens[0])
    parts = [next((screen.standing for screen in screens if screen.standing), "")]
    if seated.state and (health := [board[tank].value for tank in seated.state.tank_ids if tank in board]):
        parts.append(f"health {'/'.join(map(str, health[:6]))}")
    if seated.ammo is not None:
        parts.append(f"ammo {seated.ammo}")
    text = f"player{player} {', '.join(filter(None, parts))}".rstrip()
    return Caption(text, "white" if seated.team is None else TEAMS[seated.team])


def _layer(piece: GamePiece) -> tuple[bool, bool]:
    return piece.kind in TANKS, piece.kind != messages.DECORATION


def _shape(piece: GamePiece) -> Shape:
    area = (piece.x + 1, piece.y + 1, 1, 1)
    if piece.kind in TANKS:
        return Shape("arrow", *area, TEAMS[piece.team], HEADINGS[piece.heading], str(piece.value))
    if piece.kind in BRICKS:
        return Shape("box", *area, "brown")
    if piece.kind in (messages.HEALTH, messages.AMMO):
        return Shape("disc", *area, "pink" if piece.kind == messages.HEALTH else "cyan")
    return Shape("dot", *area, "grey")
