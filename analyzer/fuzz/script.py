"""Our side of a recording as a list of lines, which a case may change, drop, repeat and reorder."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from analyzer.fuzz.changes import Change, JoinWrites, SetValue, Splice, SplitWrite, changed
from analyzer.languages.formatting import format_type
from analyzer.recordings.writes import Write
from analyzer.replay.recording import RecordedConnection, Recording
from analyzer.sessions.events import Event
from dissectors.toolkit import Message, NetcordError, Piece, Replay, Side, leaves, opposite
from dissectors.toolkit.carrying.carrier import Unit

FREQUENT = 8
"""A type that a real-time game sends more often than this is an update, and no turn in a dialogue."""
KEPT = 3
"""How many messages of a frequent type are kept, and how many of any type are varied."""
DATA = "data"
FRAME = "Frame"
OF_ANY_MESSAGE = {SplitWrite.__name__, JoinWrites.__name__, FRAME}


class ScriptLine(NamedTuple):
    """One thing that netcord does on a connection, and what the program then said."""

    action: Literal["open", "send", "close"]
    conn: int
    track: RecordedConnection
    time: float = 0.0
    """Seconds into the recording."""
    recorded: bytes = b""
    message: Message | None = None
    like: Unit | None = None
    changes: tuple[Change, ...] = ()
    payload: bytes = b""
    """What was recorded, with the changes made."""
    replies: tuple[tuple[int, str], ...] = ()
    """The connection and the type of each reply that is waited for."""
    latency: float = 0.0
    """How long those took."""
    is_own: bool = True
    """Whether it stands where it does in the recording, so that its replies can be relied on."""

    @property
    def type(self) -> str:
        """A payload that nothing decodes usually begins with its type."""
        if self.message is not None:
            return self.message.type
        return DATA if self.track.profile.is_stream else f"{DATA} {self.recorded[:1].hex()}"

    @property
    def title(self) -> str:
        return format_type(self.message.type) if self.message is not None else DATA

    def with_changes(self, changes: Sequence[Change]) -> ScriptLine | None:
        """The line with these changes, or None if its format can't carry them."""
        payload = changed(self.message, self.recorded, changes)
        return None if payload is None else self._replace(changes=tuple(changes), payload=payload)

    def as_edits(self) -> ScriptLine:
        """The line, with changes to its bytes told as changes to its values, if they amount to just that."""
        message = self.message
        if message is None or not any(isinstance(one, Splice) and not one.on_wire for one in self.changes):
            return self
        try:
            read = message.codec.reread(self.payload)
        except NetcordError:
            return self
        old = dict(leaves(message.fields))
        edits = [
            SetValue(path, value) for path, value in leaves(read.fields) if repr(old.get(path)) != repr(value)
        ]
        kept = [
            one
            for one in self.changes
            if isinstance(one, SplitWrite | JoinWrites) or getattr(one, "on_wire", False)
        ]
        edited = self.with_changes([*edits, *kept])
        return edited if edited and edited.payload == self.payload else self

    @property
    def places(self) -> set[str]:
        """What its changes are about. How a message is cut or framed has nothing to do with its type."""
        places = set()
        for change in self.as_edits().changes:
            if isinstance(change, SplitWrite | JoinWrites):
                places.add(type(change).__name__)
            elif isinstance(change, Splice) and change.on_wire:
                places.add(FRAME)
            elif change.path:
                places.add(f"{self.type} {change.path.general()}")
        return places


Case = tuple[ScriptLine, ...]


def type_of(piece: Piece | Event) -> str:
    message = piece.message if isinstance(piece, Event) else piece
    return message.type if isinstance(message, Message) else DATA


class FuzzScript:
    def __init__(self, recording: Recording, side: Side, tracks: Sequence[RecordedConnection] = ()) -> None:
        """`tracks` are those that are played, if not all."""
        self.recording, self.side, self.protocol = recording, side, recording.protocol
        self.tracks = list(tracks or recording.tracks)
        self._said = recording.said()
        self._kind = self.protocol.replay if self.protocol else Replay
        self.adapts = self._kind is not Replay
        self._events = list(self._played())
        counts = Counter((by, type_of(event)) for _, by, event in self._events if _is_content(event))
        takes_turns = self.protocol is None or self.protocol.turn_based
        self.updates = {
            type
            for (by, type), count in counts.items()
            if by != side and count > FREQUENT and not takes_turns
        }
        """The program's frequent types. One of those is a reply only where the script says so."""
        self.theirs: dict[tuple[RecordedConnection, str], list[Message]] = {}
        self.known_replies: dict[tuple[bytes, ...], list[Piece]] = {}
        self.excused: set[str] = set()
        """The rules that the program broke in the recording too, or that the user allows."""
        self.lines = self._write()

    def hooks(self, track: RecordedConnection) -> Replay:
        said = self._said[track.session]
        return self._kind(self.side, said[self.side], said[opposite(self.side)])

    def thinned(self, lines: Case) -> Case:
        """The case without most of its updates, which make a case long and show nothing new."""
        if self.protocol and self.protocol.turn_based:
            return lines
        counts, seen = Counter((line.conn, line.type) for line in lines), Counter[tuple[int, str]]()
        kept = []
        for line in lines:
            key = line.conn, line.type
            seen[key] += line.action == "send"
            is_needed = line.action != "send" or counts[key] <= FREQUENT or seen[key] <= KEPT
            if is_needed or any(type not in self.updates for _, type in line.replies):
                kept.append(line)
        return tuple(kept)

    def _played(self) -> Iterator[tuple[RecordedConnection, Side, Event]]:
        for step in self.recording.steps:
            if step.track in self.tracks:
                for event in step.events():
                    if not (isinstance(step.act, Write) and event.unit and event.unit.kind == "other"):
                        yield step.track, step.side, event

    def _write(self) -> Case:
        lines: list[ScriptLine] = []
        hooks = {track: self.hooks(track) for track in self.tracks}
        start, ranks = self._events[0][2].time, Counter[tuple[RecordedConnection, str]]()
        for track, side, event in self._events:
            conn, time, message = self.tracks.index(track), event.time - start, event.message
            self.excused |= {one.rule for one in event.findings if one.peer != self.side}
            if event.kind == "open":
                lines.append(ScriptLine("open", conn, track, time))
            elif side == self.side and event.is_closing:
                lines.append(ScriptLine("close", conn, track, time))
            elif not _is_content(event) or (message and hooks[track].skips(message)):
                continue
            elif side == self.side:
                lines.append(
                    ScriptLine("send", conn, track, time, event.raw, message, event.unit, (), event.raw)
                )
            else:
                type = type_of(event)
                rank, ranks[track, type] = ranks[track, type], ranks[track, type] + 1
                if message:
                    self.theirs.setdefault((track, type), []).append(message)
                is_cue = hooks[track].is_cue(message, rank) if message else True
                # TCP may cut undecoded bytes anywhere, so only their arrival counts.
                is_repeat = bool(lines) and not message and (conn, type) in lines[-1].replies
                if lines and is_cue and not is_repeat and (type not in self.updates or rank < KEPT):
                    last = lines[-1]
                    lines[-1] = last._replace(replies=(*last.replies, (conn, type)), latency=time - last.time)
        while lines and lines[-1].action == "close":
            lines.pop()
        return tuple(lines)


def _is_content(event: Event) -> bool:
    if event.message is not None:
        return True
    is_payload = event.unit is None or event.unit.kind != "data" or event.channel.transport == "tcp"
    return event.kind == "data" and bool(event.raw) and is_payload
