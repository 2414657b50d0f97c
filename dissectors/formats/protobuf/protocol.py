"""The protocol `protobuf`: its options, and finding out how each direction names its messages."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from dissectors.formats.protobuf.codecs import (
    ID_FORMS,
    NO_ID,
    EnvelopeCodec,
    GuessingCodec,
    IdForm,
    NumberedCodec,
    PacketCodec,
    ProtobufCodec,
    RootCodec,
    UnknownType,
)
from dissectors.toolkit import (
    CERTAIN,
    RULED_OUT,
    SIDES,
    EncodeError,
    Message,
    NetcordError,
    PayloadReader,
    Peer,
    Piece,
    Protocol,
    Reader,
    Sample,
    Session,
    Side,
    UndeclaredProtocol,
)
from dissectors.toolkit.errors import suggestion

if TYPE_CHECKING:
    from dissectors.formats.protobuf.message_types import MessageType
    from dissectors.formats.protobuf.schema import ProtoSchema

WEIGHED_PAYLOADS = 24
"""After this many of one direction, the way in which it names its messages is settled."""
LONG_PAYLOAD = 4096
"""Every candidate reads all of a payload, so a longer one is weighed only for want of others."""
MISFIT_COST = 16.0
HOPELESS = 96.0
"""How far a candidate may fall behind the best."""
MOST_FOR_A_GUESS = 32.0
"""The evidence of one message that no schema explains, so that it takes two to be certain."""
_ID_OPTION = re.compile(r"(?:([0-9]{1,3})\+)?(\w+)(?:\+([0-9]{1,3}))?")
_NUMBERED_NAME = re.compile(r"\s*(\d{1,10}|0x[0-9a-fA-F]{1,8})\s*[:=]\s*([\w.]+)\s*")


def _id_form(text: str) -> IdForm:
    """Such as `u16be`, or `2+u16be+4` with other bytes around it."""
    match = _ID_OPTION.fullmatch(text.lower().replace(" ", ""))
    if not match or match[2] not in ID_FORMS:
        raise NetcordError(f"protobuf.id can't be {text}.{suggestion(match[2] if match else text, ID_FORMS)}")
    return ID_FORMS[match[2]]._replace(before=int(match[1] or 0), after=int(match[3] or 0))


class CodecRanking:
    """The candidate codecs for one direction, each with the evidence of the payloads so far."""

    def __init__(self, priors: Mapping[ProtobufCodec, float]) -> None:
        self.scores = dict(priors)
        self.weights: dict[ProtobufCodec, list[float]] = {codec: [] for codec in priors}
        self.best = max(self.scores, key=self.scores.__getitem__)
        self.count = 0

    def add(self, payload: bytes) -> None:
        if len(payload) > LONG_PAYLOAD and self.count > 1:
            return
        self.count += 1
        for codec in self.scores:
            self.weights[codec].append(weight := codec.weigh(payload))
            self.scores[codec] += weight if weight >= 0 else -MISFIT_COST
        self.best = max(self.scores, key=self.scores.__getitem__)
        least = self.scores[self.best] - HOPELESS
        self.scores = {codec: score for codec, score in self.scores.items() if score >= least}


class ProtobufReader(PayloadReader):
    protocol: ProtobufProtocol

    def __init__(self, protocol: Protocol, peer: Peer, session: Session | None = None) -> None:
        super().__init__(protocol, peer, session)
        priors = dict(self.protocol.candidates(peer.side))
        if isinstance(found := peer.codec, ProtobufCodec) and found in priors:
            # Detection chose it, and has seen more than the first message.
            priors[found] += HOPELESS / 2
        self._ranking = CodecRanking(priors)

    def read(self, payload: bytes) -> Piece:
        ranking = self._ranking
        if ranking.count < WEIGHED_PAYLOADS and len(ranking.scores) > 1:
            ranking.add(payload)
        return ranking.best.read(payload)


class ProtobufProtocol(UndeclaredProtocol):
    """Any game's protobuf: by field number, or by name with --load FILE.proto."""

    name = "protobuf"
    transports = {"websocket": None, "udp": None}
    options = ("message", "client", "server", "id")
    schema_kind = ".proto"
    schema: ProtoSchema

    def __init__(self, options: Mapping[str, str] | None = None) -> None:
        super().__init__(options)
        self._forms = [_id_form(self.chosen["id"])] if "id" in self.chosen else list(ID_FORMS.values())
        self._has_schema = False

    def omits_fields(self, type: str) -> bool:
        return True

    def use_schemas(self, schemas: Mapping[str, Any]) -> None:
        if schemas:
            # Importing Google's library takes longer than reading a small capture does.
            from dissectors.formats.protobuf.schema import ProtoSchema

            self.schema, self._has_schema = ProtoSchema(schemas), True
        if named := self.chosen.keys() - {"id"}:
            if not schemas:
                raise NetcordError(f"protobuf.{min(named)} names part of a schema; add --load FILE.proto")
            # A wrong name should be refused now, and not at the first message.
            self.candidates("client")

    def ids(self, name: str, side: Side) -> dict[int, MessageType]:
        """The message for each id, by an enum's full name or from a list such as `1:Join,2:Move`."""
        if name in self.schema.enums:
            return self.schema.ids[name, side]
        ids = {}
        for entry in name.split(","):
            match = _NUMBERED_NAME.fullmatch(entry)
            if not match or (message := self.schema.full_name(match[2])) not in self.schema.messages:
                raise NetcordError(f"{entry!r} is no id and message; list them like 1:Join,2:Move")
            ids[int(match[1], 16 if "x" in match[1] else 10)] = self.schema.messages[message]
        return ids

    def candidates(self, side: Side) -> Mapping[ProtobufCodec, float]:
        """The codecs that may read what `side` sends, each with a head start by which ties are broken."""
        return self._candidates[side]

    @cached_property
    def _candidates(self) -> dict[Side, dict[ProtobufCodec, float]]:
        found: dict[Side, dict[ProtobufCodec, float]] = {}
        for side in SIDES:
            if named := self.chosen.get(side) or self.chosen.get("message"):
                name = named if re.match(r"\d", named) else self.schema.full_name(named)
                found[side] = dict.fromkeys(self._codecs_for(name, side), 0.0)
                if not found[side]:
                    raise NetcordError(f"{named} names messages by their ids, so protobuf.id can't be none")
                continue
            found[side] = {}
            for name in [*self.schema.id_enums(side), *self.schema.roots()] if self._has_schema else ():
                sender = self.schema.likely_sender(name)
                prior = 0.0 if sender is None else 3.0 if sender == side else -3.0
                found[side] |= dict.fromkeys(self._codecs_for(name, side), prior)
            found[side] |= {GuessingCodec(self, form, side): 0.0 for form in self._forms}
        return found

    def _codecs_for(self, name: str, side: Side) -> Iterator[ProtobufCodec]:
        if (root := self.schema.messages.get(name)) is None:
            if not self.ids(name, side):
                raise NetcordError(f"no name in {name} is a message's; list the ids, like 1:Join,2:Move")
            yield from (NumberedCodec(self, form, side, name) for form in self._forms if form.size)
            return
        is_packet = not root.members and self.schema.packet_fields(root, side)
        codec = EnvelopeCodec if root.members else PacketCodec if is_packet else RootCodec
        yield codec(self, self._forms[0] if len(self._forms) == 1 else NO_ID, side, name)

    @property
    def default_codec(self) -> ProtobufCodec:  # type: ignore[override]
        return CodecRanking(self.candidates("client")).best

    def codec(self, sender: Peer | None) -> ProtobufCodec:
        if sender and isinstance(sender.codec, ProtobufCodec):
            return sender.codec
        return self._likeliest(sender)[0]

    def _likeliest(self, sender: Peer | None) -> Sequence[ProtobufCodec]:
        """Rank the codecs of a peer that hasn't spoken. Those like the other peer's, or envelopes, lead."""
        sides = [sender.side] if sender else SIDES
        priors = {codec: prior for side in sides for codec, prior in self.candidates(side).items()}
        other = sender.other.codec if sender and isinstance(sender.other.codec, ProtobufCodec) else None

        def rank(codec: ProtobufCodec) -> tuple[bool, bool, bool, float]:
            is_alike = other is not None and (type(codec), codec.form) == (type(other), other.form)
            return bool(codec.name), is_alike, isinstance(codec, EnvelopeCodec | PacketCodec), priors[codec]

        return sorted(priors, key=rank, reverse=True)

    def build(self, type: str, fields: Mapping[str, Any], sender: Peer | None = None) -> Message:
        if sender and isinstance(sender.codec, ProtobufCodec):
            return sender.codec.build(type, fields)
        refusals = []
        for codec in self._likeliest(sender):
            try:
                message = codec.build(type, fields)
            except EncodeError as refusal:
                refusals.append(refusal)
                continue
            other = sender.other.codec if sender else None
            if codec.form.size and len(self._forms) > 1 and getattr(other, "form", None) != codec.form:
                raise EncodeError(
                    "no message has shown how ids are written; add -o protobuf.id=u16be or the like"
                )
            return message
        raise next((one for one in refusals if not isinstance(one, UnknownType)), refusals[0])

    def reader(self, peer: Peer, session: Session | None = None) -> Reader:
        return ProtobufReader(self, peer, session)

    def recognise(self, sample: Sample) -> float:
        """Nearly every payload must fit, since a good part of all short byte strings are valid protobuf."""
        evidence, fits, misfits, sides = 0.0, 0, 0, 0
        for side in SIDES:
            sent = (chunk.data for chunk in sample.chunks if chunk.side == side)
            payloads = list(dict.fromkeys(data for data in sent if isinstance(data, bytes)))
            ranking = CodecRanking(self.candidates(side))
            for payload in payloads[:WEIGHED_PAYLOADS]:
                ranking.add(payload)
                if ranking.scores[ranking.best] < -2 * MISFIT_COST:
                    return RULED_OUT
            weights = ranking.weights[ranking.best]
            most = CERTAIN if ranking.best.name else MOST_FOR_A_GUESS
            # A few bits are what any bytes get that happen to parse.
            evidence += sum(min(weight - 4.0, most) for weight in weights if weight > 4.0)
            fits += sum(weight > 4.0 for weight in weights)
            misfits += sum(weight < 0 for weight in weights)
            if weights:
                sample.link.peer(side).codec = ranking.best
                sides += 1
        if fits < 6 * misfits:
            return 0.0
        is_trusted = sides == 2 or self._has_schema or sample.link.transport == "websocket"
        return min(evidence if is_trusted else evidence / 4, CERTAIN)
