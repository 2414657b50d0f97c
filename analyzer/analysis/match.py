"""One session's messages, folded into pictures of the match."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from analyzer.analysis.any_game import AnyGame
from analyzer.analysis.positions import PositionFields
from analyzer.sessions.events import Event
from analyzer.user_code import describe_failure, user_location
from dissectors.toolkit import SIDES, Caption, Picture, Protocol, Shape, Side, Speaker, View


class Scene(NamedTuple):
    side: Side | None
    """The side whose knowledge it shows. None while both were told the same."""
    picture: Picture
    """It has no size and no shapes where there is nothing to draw."""

    @property
    def title(self) -> str:
        return f"what the {self.side} was told" if self.side else ""


class Match:
    """Give it every event of one session, in order. A view that raises gives way to a list of messages."""

    def __init__(self, protocol: Protocol, positions: Sequence[PositionFields] = ()) -> None:
        """With `positions`, those are drawn even if the protocol has a view."""
        self.failure: str | None = None
        """What the protocol's view raised, if it did."""
        self._views: dict[Side | None, View] = {None: AnyGame(positions)}
        try:
            if protocol.view and not positions:
                self._views[None] = protocol.view()
        except Exception as error:
            self._give_up(error)

    def add(self, event: Event) -> None:
        message, proxy, peer = event.message, event.proxy, event.peer
        if message is None and proxy is None:
            return
        speaker = Speaker(peer.side, peer.link.number, peer.name, event.role)
        sent = delivered = [message] if message else []
        if proxy is not None:
            if proxy.raw != event.raw:
                delivered = [proxy.message] if proxy.message else []
            if "duplicate" in proxy.actions:
                delivered = delivered * 2
            if event.injected:
                sent = []
        try:
            if None in self._views and sent is not delivered and sent != delivered:
                self._views = {side: copy.deepcopy(self._views[None]) for side in SIDES}
            for side, view in self._views.items():
                for known in sent if side == peer.side else delivered:
                    view.apply(speaker, known, event.time)
        except Exception as error:
            self._give_up(error)

    @property
    def has_found_positions(self) -> bool:
        return any(isinstance(view, AnyGame) and view.has_positions for view in self._views.values())

    def scenes(self) -> list[Scene]:
        """One, or the client's and the server's once the proxy has told them different things."""
        try:
            pictures = {side: _checked(view.picture()) for side, view in self._views.items()}
        except Exception as error:
            self._give_up(error)
            return self.scenes()
        notice = (Caption(f"The view failed: {self.failure}", "red"),) if self.failure else ()
        return [
            Scene(side, picture._replace(captions=(*notice, *picture.captions)))
            for side, picture in pictures.items()
        ]

    def copy(self) -> Match:
        """A checkpoint, which later events leave as it is."""
        twin = copy.copy(self)
        try:
            twin._views = copy.deepcopy(self._views)
        except Exception as error:
            self._give_up(error)
            return self.copy()
        return twin

    def _give_up(self, error: Exception) -> None:
        # It may end up on a page for someone else, who needn't learn the names of folders.
        location = user_location(error) or ""
        self.failure = describe_failure(error).replace(location, Path(location).name, 1)
        self._views = {side: AnyGame(draws=False) for side in self._views}


def _checked(picture: Picture) -> Picture:
    """The picture in the types that it promises, less the shapes that lie nowhere."""
    if not (0 <= picture.width < 1e12 and 0 <= picture.height < 1e12):
        raise ValueError(f"its picture measures {picture.width} by {picture.height}")
    shapes = tuple(picture.shapes)
    if shapes and not _are_sound(shapes):
        shapes = tuple(
            shape._replace(label=str(shape.label))
            for shape in shapes
            if abs(shape.x) + abs(shape.y) + abs(shape.width) + abs(shape.height) < 1e12
        )
    captions = tuple(Caption(str(caption.text), caption.colour) for caption in picture.captions)
    return picture._replace(shapes=shapes, captions=captions)


def _are_sound(shapes: tuple[Shape, ...]) -> bool:
    """All at once, since a maze has hundreds. A NaN from the wire fails the comparison too."""
    _, xs, ys, widths, heights, _, _, labels = zip(*shapes, strict=True)
    return bool(sum(map(abs, xs + ys + widths + heights)) < 1e12) and set(map(type, labels)) == {str}
