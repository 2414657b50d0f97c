"""The protocols `json`, `msgpack` and `cbor`, and how they are told from other traffic."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

from dissectors.formats.values.codec import (
    CborValueCodec,
    JsonValueCodec,
    MsgpackValueCodec,
    ValueCodec,
    WireStyle,
    styled,
)
from dissectors.formats.values.glances import glance_for
from dissectors.formats.values.headed import HeadedCodec
from dissectors.formats.values.readers import ValueReader, ValueStreamReader
from dissectors.toolkit import (
    CERTAIN,
    TRUNCATED,
    EncodeError,
    Message,
    Path,
    Peer,
    Reader,
    Sample,
    Session,
    UndeclaredProtocol,
    leaves,
)
from dissectors.toolkit.reading.evidence import SAMPLE_BYTES
from dissectors.toolkit.undeclared import TOLERATED_MISFITS, weigh_payloads

NAMELESS = ("map", "array", "value")
WEIGHED_VALUES = 16
_NO_WORD = re.compile(r"-?\d[\d.e+-]*|\((?:map|array)\)")
"""How a key is shown that is no text on the wire."""
_BYTES_KEY = re.compile(r"""b(['"]).*\1""")
_OPENS_LINE = re.compile(rb"(?<![^\s\0\x1e\xbf])[\[{]")
"""A bracket at the start of a write, or after a blank, a delimiter or a byte order mark."""
HEAD_COST = 5.0
"""The bits of evidence that it costs to have tried several heads."""


class ValueProtocol(UndeclaredProtocol, abstract=True):
    transports = {"websocket": None, "tcp": None, "udp": None}
    options = ("type",)
    rules = (TRUNCATED,)
    codec_class: ClassVar[type[ValueCodec]]

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        style = WireStyle()
        if chosen := self.chosen.get("type"):
            path = Path.parse(chosen) if "." in chosen or "[" in chosen else Path([chosen])
            style = WireStyle(key=str(path[0]) if len(path) == 1 else None, chosen=path)
        self.default_codec = styled(self.codec_class, style)

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return (ValueStreamReader if peer.link.transport == "tcp" else ValueReader)(self, peer, session)

    def from_json(self, value: Any, sender: Peer | None = None) -> Message:
        codec = self.codec(sender)
        if not isinstance(codec, ValueCodec):
            raise EncodeError("this game puts a type before each value, so give one, as in `3 x=1`")
        return codec.reread(codec.whole(value))

    def recognise(self, sample: Sample) -> float:
        if len(sample.chunks) <= TOLERATED_MISFITS and not self._is_worth_reading(sample):
            return 0.0
        return self._weigh_sample(sample)

    def _weigh_sample(self, sample: Sample) -> float:
        is_answered = len({chunk.side for chunk in sample.chunks}) == 2
        is_trusted = is_answered or sample.link.transport == "websocket"
        is_carried = sample.link.transport != "udp"
        most = CERTAIN

        def weigh(message: Message) -> float:
            nonlocal most
            if not isinstance(message.codec, HeadedCodec):
                return self.weigh(message) if is_trusted else self._weigh_unanswered(message)
            # The head may be a known protocol's, which should win.
            most = CERTAIN - 1
            return max(self._weigh_values(message) - HEAD_COST, 0.0) * (is_answered or is_carried)

        return min(weigh_payloads(self, sample, weigh), most)

    def _is_worth_reading(self, sample: Sample) -> bool:
        """A quick look at a few writes, which spares most other traffic a reader."""
        # On a stream, a binary message begins a write.
        joined, may_open = b"", sample.link.transport != "tcp"
        for _, data, _ in sample.chunks:
            if isinstance(data, int) or not 0 < len(data) <= SAMPLE_BYTES:
                return True
            joined += data
            may_open = may_open or self._find_opening(data) is not None
        if may_open and sample.complete and not sample.expected and sample.link.transport != "websocket":
            return glance_for(self.codec_class.format).search(joined) is not None
        return may_open

    @cached_property
    def _find_opening(self) -> Callable[[bytes], object]:
        if self.textual:
            return _OPENS_LINE.search
        firsts = bytes(byte for byte in range(256) if self.default_codec.could_start_with(byte))
        return re.compile(b"[%b]" % re.escape(firsts)).match

    def _weigh_unanswered(self, message: Message) -> float:
        """Many programs that are no game announce themselves with one nameless map, over and over."""
        return min(self.weigh(message), 4.0) if message.type in NAMELESS else self.weigh(message)

    def weigh(self, message: Message) -> float:
        """Many short strings of bytes are valid by chance, so the evidence lies in text and floats."""
        if message.faults:
            return -4.0
        if message.codec.style.shape == "value":  # type: ignore[attr-defined]
            return 0.0
        return self._weigh_values(message)

    def _weigh_values(self, message: Message) -> float:
        evidence = 3.0 + _name_evidence(message.type) * (message.type not in NAMELESS)
        for _, (path, value) in zip(range(WEIGHED_VALUES), leaves(message.fields), strict=False):
            if path and isinstance(path[-1], str) and path != ("args",):
                evidence += _name_evidence(path[-1])
            if isinstance(value, str):
                evidence += _text_evidence(value)
            elif isinstance(value, float) and (value == 0 or 1e-6 < abs(value) < 1e15):
                evidence += 6.0
        return min(evidence, CERTAIN)


def _text_evidence(text: str) -> float:
    """A head that gives the right length, and then letters. Digits may have been a number."""
    return min(3.0 + 2.0 * len(text), 20.0) if text.isprintable() and not _NO_WORD.fullmatch(text) else 0.0


def _name_evidence(name: str) -> float:
    """Any bytes are shown as printable text where they are a key."""
    return 0.0 if _BYTES_KEY.fullmatch(name) else _text_evidence(name)


class JsonProtocol(ValueProtocol):
    """Any game's JSON, with no declaration."""

    name = "json"
    codec_class = JsonValueCodec
    textual = True

    def weigh(self, message: Message) -> float:
        if message.codec.style.shape == "value":  # type: ignore[attr-defined]
            return 0.0
        return min(4.0 * len(message.raw.strip()), CERTAIN)


class MsgpackProtocol(ValueProtocol):
    """Any game's MessagePack, with no declaration."""

    name = "msgpack"
    codec_class = MsgpackValueCodec


class CborProtocol(ValueProtocol):
    """Any game's CBOR, with no declaration."""

    name = "cbor"
    codec_class = CborValueCodec
