"""The names that filters and rules can use, and what each gives for an event."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from analyzer.languages import wireshark
from analyzer.languages.field_names import declared_at, declared_names, field_term, innermost
from analyzer.languages.terms import Getter, Sort, Term
from analyzer.languages.unchecked_names import SeenNames
from analyzer.sessions.events import KINDS, Event
from analyzer.sessions.registry import Registry
from analyzer.sessions.rulebook import transport_rules
from dissectors.toolkit import SIDES, Peer, Protocol
from dissectors.toolkit.carrying.carrier import Carrier, Unit
from dissectors.toolkit.findings import LEVELS
from dissectors.toolkit.paths import Path

CONTROL_TYPES = ("UPGRADE", "ACCEPT", "REFUSE", "PING", "PONG", "CLOSE")
ACTIONS = (
    "set", "delay", "drop", "duplicate", "inject", "reorder", "split", "mutate",
    "replace", "hold", "close", "reset",
)  # fmt: skip
_RANKS = {level: len(LEVELS) - index for index, level in enumerate(LEVELS)}
_UNIT_SORTS: dict[str, Sort] = {"channel": "number", "reliable": "test", "compressed": "test"}
_LAST_COMPARISON = re.compile(r"([\w.]+)\s*(?:[=!<>]=?|\b(?:eq|ne)\b|\bin\s*\{[^}]*?)\s*$", re.IGNORECASE)


def _words(names: Iterable[str]) -> dict[str, str]:
    return {name.lower(): name for name in names}


def _ends(transport: str | None, pick: Callable[[Peer], Any], ends: str) -> Getter:
    def get(event: Event) -> Any:
        if transport not in (None, event.channel.transport):
            return None
        if ends == "both":
            return [pick(event.peer), pick(event.peer.other)]
        return pick(event.peer if ends == "src" else event.peer.other)

    return get


def _of_findings(pick: Callable[[Any], Any]) -> Getter:
    return lambda event: [value for finding in event.findings if (value := pick(finding)) is not None]


def _record_terms(
    protocols: Sequence[Protocol], carriers: Sequence[Carrier]
) -> Iterator[tuple[str, Term, str]]:
    """Each name that isn't a message's field, its term, and what it means."""
    types = _words([*CONTROL_TYPES, *(message.type for one in protocols for message in one.messages)])
    dialects = _words(dialect.name for one in protocols for dialect in one.dialects if dialect.name)
    rules = [rule.name for rule in transport_rules()] + [rule.name for one in carriers for rule in one.rules]
    rules += [one.rule_name(rule) for one in protocols for rule in one.all_rules()]
    names = _words([*(one.name for one in protocols), *(one.name for one in carriers if one.is_game)])
    sides, transports = _words(SIDES), _words(["tcp", "udp"])

    yield "kind", Term(lambda e: e.kind, "word", constants=_words(KINDS)), "The kind of event"
    yield "type", Term(lambda e: e.type, "word", constants=types), "The type of a message or control"
    yield "from", Term(lambda e: e.peer.side, "word", constants=sides), "The side that sent it"
    yield "role", Term(lambda e: e.role, "word"), "The sender's part in the game"
    yield "dialect", Term(lambda e: e.dialect, "word", constants=dialects), "The message's dialect"
    protocol = Term(lambda e: e.channel.protocol and e.channel.protocol.name, "word", constants=names)
    yield "protocol", protocol, "The connection's protocol"
    yield "transport", Term(lambda e: e.channel.transport, "word", constants=transports), "TCP or UDP"
    yield "no", Term(lambda e: e.no, "number"), "The event's number"
    yield "time", Term(lambda e: e.time, "number"), "Seconds since 1970"
    yield "frame", Term(lambda e: e.frame, "number"), "The number of the packet that completed it"
    yield "conn", Term(lambda e: e.channel.link.number, "number"), "The connection's number"
    yield (
        "conn.time",
        Term(lambda e: e.time - e.channel.opened, "number"),
        "Seconds since the connection began",
    )
    session = Term(lambda e: e.channel.game.session.number if e.channel.game else None, "number")
    yield "session", session, "The session's number"
    yield "raw", Term(lambda e: e.raw or None, "bytes"), "Its bytes"
    length = Term(
        lambda e: e.details.get("length") if e.kind == "gap" and e.details else len(e.raw), "number"
    )
    yield "length", length, "How many bytes it has, or a gap lacks"
    for end, whose in (("src", "The sender's"), ("dst", "The receiver's"), ("both", "Either end's")):
        both = end == "both"
        if not both:
            yield (
                end,
                Term(_ends(None, lambda peer: peer.endpoint, end), "endpoint"),
                f"{whose} address and port; matches an address or network alone too",
            )
        host = Term(_ends(None, lambda peer: peer.address.host, end), "address", several=both)
        yield f"ip.{'addr' if both else end}", host, f"{whose} IPv4 or IPv6 address; matches a network too"
        for transport in transports:
            port = Term(_ends(transport, lambda peer: peer.address.port, end), "number", several=both)
            yield f"{transport}.{'' if both else end}port", port, f"{whose} port"
    yield "tcp", Term(lambda e: e.channel.transport == "tcp", "test"), "It travelled on TCP"
    yield "udp", Term(lambda e: e.channel.transport == "udp", "test"), "It travelled on UDP"
    yield "tls", Term(lambda e: e.channel.over in ("tls", "wss"), "test"), "It was decrypted"
    yield "websocket", Term(lambda e: e.channel.over in ("ws", "wss"), "test"), "It travelled in WebSocket"
    code = Term(lambda e: e.fields.get("code") if e.kind == "control" else None, "number")
    yield "websocket.code", code, "A Close frame's code"
    yield "finding", Term(lambda e: bool(e.findings), "test"), "It has a finding"
    level = Term(_of_findings(lambda f: _RANKS[f.level]), "number", several=True, constants=_RANKS)  # type: ignore[arg-type]
    yield "finding.level", level, "error > warning > note"
    rule = Term(_of_findings(lambda f: f.rule), "word", several=True, constants=_words(rules))
    yield "finding.rule", rule, "The broken rule"
    peer = Term(_of_findings(lambda f: f.peer), "word", several=True, constants=sides)
    yield "finding.peer", peer, "The side that broke it"
    yield "finding.field", Term(_of_findings(lambda f: f.field), "word", several=True), "The field at fault"
    yield "finding.text", Term(_of_findings(lambda f: f.text), "text", several=True), "What the finding says"
    yield "proxy", Term(lambda e: e.proxy is not None, "test"), "The proxy interfered with it"
    actions = Term(lambda e: e.proxy and e.proxy.actions, "word", several=True, constants=_words(ACTIONS))
    yield "proxy.actions", actions, "What the proxy did"
    yield (
        "proxy.rules",
        Term(lambda e: e.proxy and e.proxy.rules, "text", several=True),
        "The rules that did it",
    )
    yield from wireshark.terms()


def _carrier_terms(carrier: Carrier) -> Iterator[tuple[str, Term, str]]:
    name = carrier.name
    if carrier.standalone and not carrier.opening:
        travels = Term(lambda e: name in e.channel.layers, "test", of_carrier=True)
        yield name, travels, f"It travelled in {carrier.title or name}"
    for key, meaning in carrier.fields.items():
        term = Term(_of_unit(name, key), _UNIT_SORTS.get(key, "any"), of_carrier=True)
        yield f"{name}.{key}", term, meaning


def _of_unit(carrier: str, key: str) -> Getter:
    is_attribute = key in Unit.__slots__

    def get(event: Event) -> Any:
        for unit in event.unit.chain() if event.unit else ():
            if unit.is_carried and unit.layer.carrier.name == carrier:
                return unit.fields.get(key, getattr(unit, key) if is_attribute else None)
        return None

    return get


def _is_declared(choice: object) -> bool:
    return not isinstance(choice, Protocol) or choice.declared


class Vocabulary:
    def __init__(
        self, protocols: Iterable[Protocol], chosen: object = None, *, has_packets: bool = True
    ) -> None:
        """`chosen` is what `-p` names, if anything."""
        self.has_packets = has_packets
        """Whether filters run while the captured packets are still at hand."""
        self.protocols = {protocol.name: protocol for protocol in protocols}
        self.undeclared = frozenset(name for name, one in self.protocols.items() if not one.declared)
        self.may_be_undeclared = bool(self.undeclared) and (chosen is None or not _is_declared(chosen))
        self.may_be_declared = chosen is None or _is_declared(chosen)
        self.seen = SeenNames()
        """The names of games with no declaration. Whoever wants them completed adds their messages."""
        self.fields = {
            spelling.lower(): None
            for protocol in self.protocols.values()
            for message in protocol.messages
            for name in declared_names(message.declaration.fields)
            for spelling in (name, f"{protocol.name}.{name}")
        }.keys()
        """The names of the declared fields."""
        carriers = [
            *(protocols.all_carriers if isinstance(protocols, Registry) else ()),
            *(carrier for one in self.protocols.values() for carrier in one.carriers if carrier.fields),
        ]
        self.carriers = frozenset(carrier.name for carrier in carriers if carrier.fields)
        """The carriers that have fields. A path that begins with one of these is no message's."""
        described = list(_record_terms(list(self.protocols.values()), carriers))
        taken = {*self.fields, *self.protocols, *(name for name, _, _ in described)}
        described += [one for carrier in carriers for one in _carrier_terms(carrier) if one[0] not in taken]
        self.meanings = {name: meaning for name, _, meaning in described}
        """The names that aren't protocols or fields, and what they mean."""
        self.terms = {name: term for name, term, _ in described}
        """All names but those of fields."""
        for name, protocol in self.protocols.items():
            types = _words(message.type for message in protocol.messages)
            only = frozenset(() if protocol.declared else [protocol.format_name])
            for spelling, term in (
                (name, Term(self._speaks(protocol), "test")),
                (
                    f"{name}.type",
                    Term(self._type_in(protocol.format_name), "word", constants=types, undeclared=only),
                ),
            ):
                if spelling not in self.fields:
                    self.terms.setdefault(spelling, term)

    @property
    def names(self) -> list[str]:
        return [*self.fields, *self.terms]

    def field(self, path: Path, *, anywhere: bool = False) -> Term | None:
        """The field at a path, which may begin with a protocol's name.

        With `anywhere`, a path that begins with none may also be of any protocol with no declaration.
        """
        owner = self.protocols.get(str(path[0]).lower()) if len(path) > 1 else None
        inner = Path(path[1:])
        declared = {
            message: found
            for protocol in self.protocols.values()
            for message in protocol.messages
            if (found := (protocol is owner and declared_at(message, inner)) or declared_at(message, path))
        }
        undeclared = self.undeclared if anywhere and not owner else frozenset()
        if owner and not owner.declared:
            undeclared, path = frozenset([owner.format_name]), inner
        return field_term(declared, undeclared, path) if declared or undeclared else None

    @staticmethod
    def _type_in(protocol: str) -> Getter:
        return lambda e: e.type if e.message and e.message.declaration.protocol == protocol else None

    @staticmethod
    def _speaks(protocol: Protocol) -> Getter:
        return lambda event: (
            event.channel.protocol is not None and event.channel.protocol.name == protocol.name
        )

    def protocols_with(self, type: str) -> frozenset[str]:
        """The protocols that have a message of this type."""
        return frozenset(
            name
            for name, one in self.protocols.items()
            if any(message.type == type for message in one.messages)
        )

    def complete(self, text: str) -> list[str]:
        """The words that could finish the last one of a filter or rule that is being typed."""
        word = re.search(r"[\w.-]*$", text[-200:])
        begun = word[0] if word else ""
        comparison = _LAST_COMPARISON.search(text[: len(text) - len(begun)][-200:])
        left = comparison and (
            self.terms.get(comparison[1].lower()) or self.field(Path(comparison[1].split(".")))
        )
        choices: Iterable[str] = [*self.names, *self.seen.paths]
        if left and left.constants:
            choices = [value if isinstance(value, str) else name for name, value in left.constants.items()]
            choices += self.seen.types if left is self.terms["type"] else []
        elif left:
            choices = [name for field in left.fields.values() for name in innermost(field).names.values()]
        return sorted({choice for choice in choices if choice.lower().startswith(begun.lower())})
