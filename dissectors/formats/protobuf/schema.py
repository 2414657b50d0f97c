"""A game's descriptors, and what in them may tell one message from another: envelopes, and enums of ids."""

from __future__ import annotations

import importlib
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool
from google.protobuf.message import DecodeError

from dissectors.formats.protobuf.message_types import AnyType, MessageType, is_repeated
from dissectors.toolkit import SIDES, NetcordError, Side, opposite
from dissectors.toolkit.errors import suggestion

_GOOGLES = "google/protobuf/"
_LONGEST_NAME = 256
_WORD = re.compile(r"[A-Za-z]2[A-Z](?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_NOISE = frozenset(
    ["msg", "message", "id", "cmd", "type", "packet", "pkt", "op", "opcode", "e", "k", "pb", "proto"]
)
_NAMING = frozenset(["name", "url", "route", "event", "method", "kind"])
_SYNONYMS = {"req": "request", **dict.fromkeys(["res", "resp", "rsp", "reply", "ack"], "response")}
_SENDER_WORDS: dict[Side, tuple[str, ...]] = {
    "client": ("request", "c2s", "cs", "client", "c", "up", "input", "command", "serverbound"),
    "server": ("response", "s2c", "sc", "server", "s", "down", "notify", "event", "clientbound"),
}


class ProtoSchema:
    """Each descriptor set has a pool of its own, since two may hold the same file under different names."""

    def __init__(self, descriptor_sets: Mapping[str, bytes]) -> None:
        self._types: dict[Any, MessageType] = {}
        self.messages: dict[str, MessageType] = {}
        self.enums: dict[str, Any] = {}
        """Both are by full name, and leave out Google's own."""
        for path, serialised in descriptor_sets.items():
            for file in _files(path, serialised):
                self._add(file.message_types_by_name.values(), file.enum_types_by_name.values())
        if not self.messages:
            raise NetcordError(f"{', '.join(descriptor_sets)} declares no message; load the file that does")
        self._by_words: dict[str, MessageType] = {}
        for drops_noise in (False, True):
            for message in self.messages.values():
                self._by_words.setdefault(_joined(_words(message.name), drops_noise), message)
        self.ids = {
            (name, side): self._match(enum, side) for name, enum in self.enums.items() for side in SIDES
        }
        """For each enum and sender, the message that each number stands for."""

    def _add(self, messages: Iterable[Any], enums: Iterable[Any]) -> None:
        self.enums |= {enum.full_name: enum for enum in enums}
        for descriptor in messages:
            if not descriptor.GetOptions().map_entry:
                self.messages[descriptor.full_name] = self._type_of(descriptor)
                self._add(descriptor.nested_types, descriptor.enum_types)

    def _type_of(self, descriptor: Any) -> MessageType:
        if descriptor not in self._types:
            is_any = descriptor.full_name == "google.protobuf.Any"
            self._types[descriptor] = (AnyType if is_any else MessageType)(descriptor, self._type_of)
        return self._types[descriptor]

    def full_name(self, name: str) -> str:
        """The full name of a message or enum, which the user may type in any case and with no package."""
        known = [*self.messages, *self.enums]
        found = [one for one in known if f".{one}".lower().endswith(f".{name.lstrip('.').lower()}")]
        if len(found) > 1 and name not in found:
            raise NetcordError(
                f"the schema has several called {name}: {', '.join(found)}. Give the full name."
            )
        if not found:
            hint = suggestion(name, [one.rpartition(".")[2] for one in known])
            raise NetcordError(f"the schema has no message or enum {name}.{hint}")
        return name if name in found else found[0]

    def called(self, name: Any) -> MessageType | None:
        """The message that a name on the wire stands for, such as `game.LoginRequest` or `login_req`."""
        if not isinstance(name, str) or len(name) > _LONGEST_NAME:
            return None
        name = name.rpartition("/")[2]
        return self.messages.get(name) or self._by_words.get("".join(_words(name.rpartition(".")[2])))

    def _match(self, enum: Any, side: Side) -> dict[int, MessageType]:
        """MSG_LOGIN_REQ stands for LoginRequest, and LOGIN for LoginRequest if the client sent it."""
        named = [(value.number, _words(value.name)) for value in enum.values]
        firsts = [words for number, words in named if number]
        shared = 0
        while len(firsts) > 1 and all(
            len(one) > shared + 1 and one[shared] == firsts[0][shared] for one in firsts
        ):
            shared += 1
        ids: dict[int, MessageType] = {}
        for number, words in named:
            stems = [_joined(words[skip:], drops) for skip in (0, shared) for drops in (False, True)]
            marked = [
                one for stem in stems for word in _SENDER_WORDS[side] for one in (stem + word, word + stem)
            ]
            if message := next(filter(None, map(self._by_words.get, [*stems, *marked])), None):
                ids.setdefault(number, message)
        return ids

    def id_enums(self, side: Side) -> list[str]:
        """The enums whose names match those of messages."""
        return [
            name
            for name, enum in self.enums.items()
            if len(self.ids[name, side]) >= max(2, len(enum.values) / 4)
        ]

    def roots(self) -> list[str]:
        """The messages that may be a whole payload: envelopes, and those that nothing else holds or names."""
        held = {
            field.message_type.full_name
            for message in self.messages.values()
            for field in message.descriptor.fields
            if field.message_type
        }
        held |= {
            message.descriptor.full_name
            for side in SIDES
            for name in self.id_enums(side)
            for message in self.ids[name, side].values()
        }
        return [name for name, message in self.messages.items() if name not in held or message.members]

    def packet_fields(self, packet: MessageType, side: Side) -> tuple[str, str, str] | None:
        """For an envelope with an id and some bytes: those two fields, and any enum of the ids."""
        fields = [field for field in packet.descriptor.fields if not is_repeated(field)]
        body = next((field.name for field in fields if field.type == field.TYPE_BYTES), None)
        enums = self.id_enums(side) if body else []
        for field in fields if body else ():
            if field.enum_type and field.enum_type.full_name in enums:
                return field.name, str(body), field.enum_type.full_name
            is_integer = field.cpp_type in (field.CPPTYPE_INT32, field.CPPTYPE_UINT32)
            if enums and is_integer and _NOISE.issuperset(_words(field.name)):
                return field.name, str(body), max(enums, key=lambda name: self.likely_sender(name) == side)
        for field in fields if body else ():
            if field.type == field.TYPE_STRING and (_NOISE - {"id"} | _NAMING).issuperset(_words(field.name)):
                return field.name, str(body), ""
        return None

    @staticmethod
    def likely_sender(name: str) -> Side | None:
        """Who sends a message with a name such as ClientMessage, S2C or ToServer."""
        words = _words(name.rpartition(".")[2])
        for index, word in enumerate(words):
            for side in SIDES:
                if word in _SENDER_WORDS[side]:
                    is_receiver = words[index - 1 : index] == ["to"] or words[index + 1 :][:1] == ["bound"]
                    return opposite(side) if is_receiver else side
        return None


def _words(name: str) -> list[str]:
    return [_SYNONYMS.get(word, word) for word in map(str.lower, _WORD.findall(name))]


def _joined(words: list[str], drops_noise: bool) -> str:
    return "".join(word for word in words if not (drops_noise and word in _NOISE)) or "".join(words)


def _files(path: str, serialised: bytes) -> Iterator[Any]:
    try:
        waiting = {file.name: file for file in descriptor_pb2.FileDescriptorSet.FromString(serialised).file}
    except DecodeError:
        raise NetcordError(f"{path} is no descriptor set; load the .proto file instead") from None
    pool = descriptor_pool.DescriptorPool()
    own = [name for name in waiting if not str(name).startswith(_GOOGLES)]
    added: set[str] = set()

    def add(name: str) -> None:
        if name not in added:
            added.add(name)
            file = waiting.get(name) or _googles_file(name)
            if file is None:
                raise NetcordError(f"{path} lacks {name}, which it imports; make it with --include_imports")
            for dependency in file.dependency:
                add(dependency)
            pool.Add(file)

    try:
        for name in own:
            add(name)
            yield pool.FindFileByName(name)
    except (TypeError, KeyError, ValueError, RecursionError) as error:
        raise NetcordError(f"{path} is a faulty descriptor set: {error}") from None


def _googles_file(name: str) -> Any:
    with suppress(ImportError):
        if match := re.fullmatch(rf"{_GOOGLES}(\w+)\.proto", str(name)):
            module = importlib.import_module(f"google.protobuf.{match[1]}_pb2")
            return descriptor_pb2.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
    return None
