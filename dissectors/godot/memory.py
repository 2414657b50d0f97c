"""What one connection's packets have announced, which later ones refer to by number."""

from __future__ import annotations

from collections import OrderedDict, deque
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dissectors.godot.packet import BY_PATH, Packet, Question
from dissectors.godot.project.synchronizers import Synchronizer
from dissectors.toolkit import Side, forget_oldest, opposite

if TYPE_CHECKING:
    from dissectors.godot.project.names import Project
    from dissectors.godot.project.scripts import Script

MAX_NAMES = 32_768
MAX_NAME_LENGTH = 1024
MAX_EXAMPLES = 1024
MAX_EXAMPLE_BYTES = 4096
RETIRED_NODES = 256
Sender = tuple[Side, int]
"""A direction, and the peer whose packets the server relays in it, or 0. Ids belong to their sender."""


class Memory:
    def __init__(self, project: Project | None = None) -> None:
        self.project = project
        self.client_id: int | None = None
        self.awaits_id = False
        """Whether the server's next packet is the client's id, as its first on WebSocket is."""
        self.others: Mapping[int, Memory] = {}
        """The memories of the server's other connections, by peer id."""
        self._examples: OrderedDict[tuple[Any, ...], tuple[Any, bytes]] = OrderedDict()
        self._retired: deque[Sequence[tuple[Any, ...]]] = deque()
        self._table: OrderedDict[tuple[Any, ...], Any] = OrderedDict()

    def get(self, *key: Any) -> Any:
        if (value := self._table.get(key)) is not None:
            self._table.move_to_end(key)
        return value

    def put(self, *key: Any, value: Any) -> None:
        if not any(isinstance(one, str) and len(one) > MAX_NAME_LENGTH for one in (*key, value)):
            self._table[key] = value
            forget_oldest(self._table, MAX_NAMES)

    def all(self, sort: str, sender: Sender) -> list[tuple[int, Any]]:
        return [(key[2], value) for key, value in self._table.items() if key[:2] == (sort, sender)]

    def retire(self, keys: Sequence[tuple[Any, ...]]) -> None:
        """Forget these entries soon, but not yet: state that was sent before a despawn may come after it."""
        self._retired.append(keys)
        for key in self._retired.popleft() if len(self._retired) > RETIRED_NODES else ():
            self._table.pop(key, None)

    def example(self, *key: Any) -> Packet | None:
        """The latest packet of some sort, whose types a new one takes."""
        codec, raw = self._examples.get(key, (None, b""))
        return codec.unpack(raw)[0] if codec else None

    def keep_example(self, packet: Packet, *key: Any) -> None:
        if len(packet.data) <= MAX_EXAMPLE_BYTES:
            self._examples[key] = packet.codec, packet.data
            self._examples.move_to_end(key)
            forget_oldest(self._examples, MAX_EXAMPLES)

    def ask(self, sender: Sender, question: Question) -> Any:
        """The answer is None where it isn't known."""
        match question:
            case "path", number:
                return self._path(sender, number)
            case "methods", node:
                script = self.script(sender, node)
                return script and script.methods
            case "synchronizer", number:
                return self._synchronizers(sender, number)
            case "confirmed", peer, number:
                return self.get("path", (opposite(sender[0]), peer), number)
            case "spawned", number:
                return self.get("spawned", sender, number)
            case "spawn", spawner, index, name, ids, values if self.project and isinstance(spawner, str):
                return self.project.spawn(spawner, index, name, ids, values, self._scenes_at)
            case "knows", checksum if self.project:
                return checksum in self.project.scripts
            case ("has flags",):
                return self.get("has flags") or None
            case ("awaits id",):
                return self.awaits_id or None
        return None

    def script(self, sender: Sender, node: str | int) -> Script | None:
        """The hash that came with a node's path finds its script. Without one, the scenes may."""
        if self.project is None or not isinstance(node, str):
            return None
        if checksum := self.get("checksum", sender, node) or self.get("checksum", node):
            return self.project.scripts.get(checksum)
        return self.project.script_at(node, self._scenes_at)

    def synchronizers(self, sender: Sender) -> Iterator[tuple[int, Synchronizer]]:
        """All that a sender may synchronise, with their ids."""
        for number, candidates in self.all("synchronizer", sender):
            yield from ((number, one) for one in candidates)

    def _path(self, sender: Sender, number: int) -> str | None:
        path: str | None = self.get("path", sender, number)
        # Godot 3 relays a broadcast even to a newcomer that wasn't told the id. The server was.
        if path is None and sender[1] and (other := self.others.get(sender[1])):
            path = other.get("path", ("client", 0), number)
        return path

    def _scenes_at(self, path: str) -> tuple[str, ...]:
        return self.get("scenes", path) or ()

    def _synchronizers(self, sender: Sender, number: int) -> tuple[Synchronizer, ...] | None:
        found: tuple[Synchronizer, ...] | None = self.get("synchronizer", sender, number)
        if found is None and number & BY_PATH and (path := self._path(sender, number ^ BY_PATH)):
            known = self.project.synchronizers_at(path, self._scenes_at) if self.project else ()
            self.put("synchronizer", sender, number, value=(found := known or (Synchronizer(path),)))
        return found
