"""Assembles one direction's frames into messages, and reports the rules that they break."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from dissectors.carriers.websocket import frames, rules
from dissectors.carriers.websocket.deflate import Inflater
from dissectors.carriers.websocket.frames import Header
from dissectors.carriers.websocket.limits import MAX_MESSAGE_BYTES
from dissectors.carriers.websocket.opening import Agreement
from dissectors.toolkit import Fault, Rule
from dissectors.toolkit.carrying.carrier import NO_FIELDS, Unit, data_unit

_TOO_LONG = Fault(rules.LIMIT, f"the message's fragments exceed {MAX_MESSAGE_BYTES:,} bytes")


@dataclass(slots=True)
class _Fragments:
    first: int
    faults: list[Fault]
    payload: bytearray = field(default_factory=bytearray)
    wire: bytearray = field(default_factory=bytearray)


class Assembler:
    def __init__(self, agreement: Agreement, *, client: bool) -> None:
        self.masked = client
        """How this peer was last seen to send, rightly or not."""
        self.sent_close = False
        self.fragments: _Fragments | None = None
        self.orphans_expected = False
        """Whether the start of the message in progress may have been missed."""
        self._agreement = agreement
        self._client = client
        self._has_history = True
        self._inflater: Inflater | None = None
        self._told: set[Rule] = set()

    @property
    def may_compress(self) -> bool:
        agreement = self._agreement
        return agreement.deflate is not None or not agreement.accepted or self._inflater is not None

    def is_no_frame(self, header: Header) -> bool:
        """A faulty peer breaks one rule in a header. Bytes from the middle of a payload break several."""
        first, opcode = header.first, header.first & frames.OPCODE
        breaches = [bool(header.key) != self.masked, not header.shortest, header.length > MAX_MESSAGE_BYTES]
        if self._agreement.unknown_extension:
            return sum(breaches) > 1
        if opcode in frames.MESSAGE_TYPES:
            breaches.append(bool(first & frames.RSV & ~frames.RSV1))
        elif opcode in frames.CONTROL_TYPES:
            breaches += [bool(first & frames.RSV), first < frames.FIN, header.length > frames.SHORT_LENGTH]
        else:
            is_expected = opcode == frames.CONTINUATION and (self.fragments or self.orphans_expected)
            breaches += [bool(first & frames.RSV), not is_expected]
        return sum(breaches) > 1

    def frame(self, header: Header, wire: bytes, units: list[Unit]) -> None:
        first = header.first
        opcode = first & frames.OPCODE
        payload = frames.apply_mask(wire[header.size :], header.key)
        faults = self._header_faults(header)
        if opcode in frames.MESSAGE_TYPES:
            if self.fragments:
                text = "starts a message before the last one's final fragment"
                units.append(self.abandon(Fault(rules.CONTINUATION, text)))
            if self.sent_close:
                self._once(faults, rules.AFTER_CLOSE, "sends a message after its own Close")
            self.orphans_expected = False
            if first & frames.FIN:
                units.append(self._message(first, payload, wire, faults))
                return
            self.fragments = _Fragments(first, faults, bytearray(payload), bytearray(wire))
        elif opcode == frames.CONTINUATION:
            self._continue(first, payload, wire, faults, units)
        elif opcode in frames.CONTROL_TYPES:
            self._interleave(self._control(first, payload, wire, faults), units)
        else:
            if not self._agreement.unknown_extension:
                faults.append(Fault(rules.OPCODE, f"opcode {opcode} is reserved"))
            self.orphans_expected |= not first & frames.FIN
            self._interleave(data_unit(wire, faults, payload), units)

    def _interleave(self, unit: Unit, units: list[Unit]) -> None:
        """A frame between two fragments leaves its bytes in the message's wire, to keep their order."""
        units.append(unit)
        if held := self.fragments:
            held.wire += unit.wire
            unit.detail, unit.wire = unit.wire, b""
            if len(held.wire) > MAX_MESSAGE_BYTES:
                self.orphans_expected = True
                units.append(self.abandon(_TOO_LONG))

    def abandon(self, fault: Fault, wire: bytes = b"", payload: bytes = b"") -> Unit:
        """Gives up the message in progress, with these last bytes of it."""
        faults = [fault]
        if held := self.fragments:
            self.fragments = None
            if held.first & frames.RSV1:
                self.forget_history()
            wire, payload, faults = (
                bytes(held.wire) + wire,
                bytes(held.payload) + payload,
                held.faults + faults,
            )
        return data_unit(wire, faults, payload)

    def forget_history(self) -> None:
        self._has_history = False
        if self._inflater:
            self._inflater.forget()

    def _once(self, faults: list[Fault], rule: Rule, text: str) -> None:
        """Report a habit once, which would otherwise be reported on every frame."""
        if rule not in self._told:
            self._told.add(rule)
            faults.append(Fault(rule, text))

    def _header_faults(self, header: Header) -> list[Fault]:
        faults: list[Fault] = []
        self.masked = bool(header.key)
        if self.masked != self._client:
            text = "the client's frame isn't masked" if self._client else "the server's frame is masked"
            self._once(faults, rules.MASK, text)
        if not header.shortest:
            self._once(faults, rules.LENGTH, f"the length {header.length} isn't in its shortest form")
        reserved = header.first & frames.RSV
        if reserved and not self._agreement.unknown_extension:
            if reserved != frames.RSV1 or (self._agreement.accepted and not self._agreement.deflate):
                text = f"the RSV bits are {reserved >> 4:03b}, and no extension that uses them was agreed"
                self._once(faults, rules.RESERVED_BITS, text)
            elif header.first & frames.OPCODE not in frames.MESSAGE_TYPES:
                self._once(faults, rules.DEFLATE_BIT, "RSV1 is set on a control or continuation frame")
        return faults

    def _continue(
        self, first: int, payload: bytes, wire: bytes, faults: list[Fault], units: list[Unit]
    ) -> None:
        held, final = self.fragments, bool(first & frames.FIN)
        if held is None:
            if self.orphans_expected:
                faults.append(Fault(rules.INCOMPLETE, "a fragment of a message whose start couldn't be read"))
            else:
                faults.append(Fault(rules.CONTINUATION, "a continuation frame has no message to continue"))
            self.orphans_expected = not final
            units.append(data_unit(wire, faults, payload))
            return
        held.faults += faults
        held.payload += payload
        held.wire += wire
        if len(held.wire) > MAX_MESSAGE_BYTES:
            self.orphans_expected = not final
            units.append(self.abandon(_TOO_LONG))
        elif final:
            self.fragments = None
            units.append(self._message(held.first, bytes(held.payload), bytes(held.wire), held.faults))

    def _message(self, first: int, payload: bytes, wire: bytes, faults: list[Fault]) -> Unit:
        agreement, compressed = self._agreement, bool(first & frames.RSV1)
        if compressed:
            if self._inflater is None:
                self._inflater = Inflater(
                    agreement.deflate, client=self._client, from_start=self._has_history
                )
            inflated, fault = self._inflater.inflate(payload)
            # Where compression wasn't agreed, the bit is the one fault and may not mean DEFLATE.
            if fault and (agreement.deflate or not agreement.accepted):
                faults.append(fault)
            if inflated is None:
                return Unit("data", "", payload or wire, wire, faults, NO_FIELDS, True)
            payload = inflated
        opcode = first & frames.OPCODE
        if opcode == frames.TEXT and not frames.is_utf8(payload):
            faults.append(Fault(rules.UTF8, "the text message isn't valid UTF-8"))
        return Unit(
            "message", frames.MESSAGE_TYPES[opcode], payload, wire, faults or (), NO_FIELDS, compressed
        )

    def _control(self, first: int, payload: bytes, wire: bytes, faults: list[Fault]) -> Unit:
        name = frames.CONTROL_TYPES[first & frames.OPCODE]
        if len(payload) > frames.SHORT_LENGTH:
            faults.append(Fault(rules.CONTROL_SIZE, f"{name} has {len(payload)} bytes, expected at most 125"))
        if not first & frames.FIN:
            faults.append(Fault(rules.CONTROL_FRAGMENT, f"{name} doesn't have FIN set"))
            self.orphans_expected = True
        fields: dict[str, Any] = {}
        if name == "CLOSE":
            self.sent_close = True
            fields = _close_fields(payload, faults)
        return Unit("control", name, payload, wire, faults or (), fields, closing=name == "CLOSE")


def _close_fields(payload: bytes, faults: list[Fault]) -> dict[str, Any]:
    if len(payload) < 2:
        if payload:
            faults.append(Fault(rules.CLOSE_PAYLOAD, "CLOSE has 1 byte, expected none or a 2-byte code"))
        return {}
    code, reason = int.from_bytes(payload[:2]), payload[2:]
    if not frames.may_send_close_code(code):
        text = f"code is {code}, expected 1000 to 1003, 1007 to 1014 or 3000 to 4999"
        faults.append(Fault(rules.CLOSE_CODE, text, "code"))
    if not frames.is_utf8(reason):
        faults.append(Fault(rules.UTF8, "the reason isn't valid UTF-8", "reason"))
    return {"code": code, "reason": reason.decode(errors="replace")} if reason else {"code": code}
