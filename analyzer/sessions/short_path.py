"""The short path from a write to its event, for a write that is one whole, flawless message.

This is the engine's one inlined copy. It does what `Decoder.feed` and `Decoder.emit_piece` would, and hands
any other write to them. Nearly every packet of a game comes this way.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from analyzer.sessions.carried import CarriedDecoder
from analyzer.sessions.decoder import Decoder
from analyzer.sessions.events import Event
from dissectors.toolkit import Data

Feed = Callable[[bytes, float, int], None]
"""Takes one end's write, its time and its frame."""


def feed_for(decoder: Decoder, end: int) -> Feed:
    engine, channel, game, direction = decoder.engine, decoder.channel, decoder.game, decoder.directions[end]
    reader, layers, general = direction.reader, channel.stack.layers, partial(decoder.feed, end)
    if game is None or reader is None or decoder.states or len(layers) > 1:
        return general
    layer = layers[0] if layers else None
    if layer is not None:
        assert isinstance(decoder, CarriedDecoder)
        cut, own_end, take = layer.reader.feed, end ^ layer.client_end, decoder.take
    session, peer, events = game.session, direction.peer, decoder.events
    tally, said, unconfirmed, waiting = game.tally, game.watch.said, game.watch.unconfirmed, engine.waiting
    routine: dict[type, str] = {}
    """The names of the types that have come, unless they are controls or end the game."""

    def feed(data: bytes, time: float, frame: int) -> None:
        if engine.on_write is not None or type(data) is not bytes or not data:
            return general(data, time, frame)
        if layer is None:
            if waiting:
                decoder.end_pauses(end, time)
            unit, read = None, reader.short_paths.get(data[0])
            if read is None or (piece := read(data)) is None:
                return general(data, time, frame)
        else:
            units = cut(own_end, data, time)
            if type(units) is not list or len(units) != 1:
                return take(end, units, time, frame, layer)
            (unit,) = units
            data = unit.payload
            read = reader.short_paths.get(data[0]) if data and unit.kind == "message" else None
            if read is None or unit.faults or unit.type == "text" or (piece := read(data)) is None:
                return take(end, units, time, frame, layer)
            unit.layer = layer
        if type(piece) is Data:
            decoder.emit_piece(direction, piece, time, frame).unit = unit
            return None
        name = routine.get(type(piece))
        if name is None or unconfirmed or piece.codec.dialect is not direction.dialect:
            decoder.emit_piece(direction, piece, time, frame).unit = unit
            if piece.type not in (*piece.codec.controls, *game.watch.endings):
                routine[type(piece)] = piece.type
            return None
        session.latest_time = time
        tally[name] += 1
        said[peer] = time, name
        session.message(peer, piece, time)
        event = Event("message", time, frame, channel, peer, data, piece)
        event.unit = unit
        if session.findings or session.new_lapses:
            decoder.attach(event, ())
        events.append(event)
        return None

    return feed
