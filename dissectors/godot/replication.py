"""Godot 4's spawns and synchronised state, as scene_replication_interface.cpp writes them.

Neither carries a property's name. Where a project leaves several synchronizers in question, values get
names only if all those that have so many properties agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dissectors.formats.variant import GODOT4, VariantItem, VariantWriter
from dissectors.godot.memory import MAX_NAME_LENGTH, Memory, Sender
from dissectors.godot.packet import Ask, Packet, Place, Values, check_names, write_arguments, written
from dissectors.godot.project.synchronizers import Spawned, Synchronizer
from dissectors.toolkit import EncodeError, Incomplete, Malformed, brief, suggestion

SYNC, DELTA = 0x06, 0x16
CUSTOM_SCENE = 0xFF


def read_state(packet: Packet, first: int, ask: Ask) -> None:
    is_delta = first & DELTA == DELTA
    packet.fixed("DELTA" if is_delta else "SYNC", [] if is_delta else [("tick", "short")])
    nodes = packet.fields["nodes"] = []
    while packet.position < packet.end:
        packet.spend(1)
        number = packet.read("synchronizer", "id")
        mask = packet.read("changed", "mask") if is_delta else 0
        outer = packet.enter(packet.read("size", "id"), packet.position - 4)
        items, packet.end = packet.remaining(), outer
        indexes = [index for index in range(mask.bit_length()) if mask >> index & 1]
        if is_delta and len(indexes) != len(items):
            raise Malformed(f"a delta marks {len(indexes)} properties as changed, and holds {len(items)}")
        candidates = ask(packet.origin, ("synchronizer", number)) or ()
        node, names = _agreed(candidates, len(items), indexes if is_delta else None)
        entry = {"node": node or number, **({"indexes": indexes} if is_delta and not names else {})}
        entry.update(_properties(packet, items, names, ("nodes", len(nodes))))
        nodes.append(entry)
        packet.states.append((number, dict(zip(indexes or range(len(items)), items, strict=True))))


def _agreed(
    candidates: Sequence[Synchronizer], count: int, indexes: list[int] | None
) -> tuple[str | None, Sequence[str] | None]:
    if indexes is None:
        fitting = {(one.node, one.always) for one in candidates if len(one.always) == count}
    else:
        able = (one for one in candidates if len(one.on_change) > max(indexes, default=0))
        fitting = {(one.node, tuple(one.on_change[index] for index in indexes)) for one in able}
    return fitting.pop() if len(fitting) == 1 else (candidates[0].node if candidates else None, None)


def _properties(
    packet: Packet, items: list[VariantItem], names: Sequence[str] | None, place: Place
) -> Values:
    if not names or len(set(names)) < len(items):
        return {"values": [packet.placed(item, (*place, "values", at)) for at, item in enumerate(items)]}
    return {name: packet.placed(item, (*place, name)) for name, item in zip(names, items, strict=True)}


def read_spawn(packet: Packet, ask: Ask) -> None:
    packet.type, fields = "SPAWN", packet.fields
    index = packet.read("scene", "byte", ("scene",))
    spawner = packet.read("spawner", "id")
    number, count = packet.read("id", "id", ("id",)), packet.read("synchronizer count", "id")
    size_at, size = packet.position, packet.read("name length", "id")
    if 4 * count > packet.end - packet.position:
        raise Incomplete(packet.position + 4 * count)
    packet.spend(count)
    packet.states = [(packet.read("synchronizer", "id"), {}) for _ in range(count)]
    outer = packet.enter(size, size_at)
    name = packet.read("name", "text", ("name",))
    packet.skip_rest()
    packet.end, custom = outer, {}
    if index == CUSTOM_SCENE:
        packet.enter(packet.read("size", "id"), packet.position - 4)
        custom = {"args": [packet.placed(packet.argument(), ("args", 0))]}
        packet.skip_rest()
        packet.end = outer
    items = packet.remaining()
    spawner = ask(packet.origin, ("path", spawner)) or spawner
    known = packet.spawned = (
        ask(packet.origin, ("spawn", spawner, index, name, count, len(items))) or Spawned()
    )
    fields.update({"node": known.node} if known.node else {}, name=name, spawner=spawner)
    fields.update({"file": known.scene} if known.scene else {}, **custom or {"scene": index}, id=number)
    if items and known.properties and len(set(known.properties)) == len(items):
        fields["state"] = _properties(packet, items, known.properties, ("state",))
    elif items:
        fields.update(_properties(packet, items, None, ()))


def read_despawn(packet: Packet, ask: Ask) -> None:
    packet.type, number = "DESPAWN", packet.read("id", "id", ("id",))
    if names := ask(packet.origin, ("spawned", number)):
        packet.fields.update({"node": names[0]} if names[0] else {}, name=names[1])
    packet.fields["id"] = number


def learn(memory: Memory, sender: Sender, packet: Packet) -> None:
    fields = packet.fields
    if packet.type == "SPAWN":
        known: Spawned = packet.spawned
        if len(name := fields["name"]) > MAX_NAME_LENGTH:
            return
        memory.put("spawned", sender, fields["id"], value=(known.node, name))
        memory.put("synchronizers of", sender, fields["id"], value=[number for number, _ in packet.states])
        if known.node and known.scenes:
            memory.put("scenes", known.node, value=known.scenes)
        for place, (number, _) in enumerate(packet.states):
            candidates = known.synchronizers[place] if known.synchronizers else ()
            memory.put(
                "synchronizer", sender, number, value=candidates or (Synchronizer(known.node or name),)
            )
    elif packet.type == "DESPAWN":
        own = [
            ("synchronizer", sender, one)
            for one in memory.get("synchronizers of", sender, fields["id"]) or ()
        ]
        memory.retire([*own, *((sort, sender, fields["id"]) for sort in ("spawned", "synchronizers of"))])
    elif packet.type in ("SYNC", "DELTA"):
        for number, _ in packet.states:
            memory.keep_example(packet, packet.type, sender, number)
        if "tick" in fields:
            memory.put("tick", sender, value=fields["tick"])


def write_despawn(memory: Memory | None, sender: Sender, fields: Values) -> bytes:
    check_names("DESPAWN", fields, [], ["node", "name", "id"])
    wanted = fields.get("node", fields.get("name"))
    known = [number for number, names in memory.all("spawned", sender) if wanted in names] if memory else []
    if "id" not in fields and not (known and wanted):
        raise EncodeError("DESPAWN needs the node, name or id of a SPAWN that this peer has sent")
    return written("id", "id", fields["id"] if "id" in fields else known[-1])


def write_state(memory: Memory | None, sender: Sender, type: str, fields: Values) -> bytes:
    check_names(type, fields, ["nodes"], ["tick"] * (type == "SYNC"))
    entries, memory = fields["nodes"], memory or Memory()
    if not (isinstance(entries, list) and all(isinstance(one, dict) and "node" in one for one in entries)):
        raise EncodeError(f'nodes is a list like [{{node="Main/Player" health=1}}], not {brief(entries)}')
    head = bytes([DELTA])
    if type == "SYNC":
        # The receiver ignores a state that is no newer than the last.
        tick = fields.get("tick", ((memory.get("tick", sender) or 0) + 1) & 0xFFFF)
        head = bytes([SYNC]) + written("tick", "short", tick)
    return head + b"".join(_write_entry(memory, sender, type, entry) for entry in entries)


def _write_entry(memory: Memory, sender: Sender, type: str, entry: Values) -> bytes:
    number, values = _indexed(memory, sender, type, entry)
    example = memory.example(type, sender, number)
    likes = next((items for one, items in example.states if one == number), {}) if example else {}
    writer = VariantWriter(GODOT4)
    state = b"".join(writer.argument(values[index], likes.get(index)) for index in sorted(values))
    mask = written("indexes", "mask", sum(1 << index for index in values)) if type == "DELTA" else b""
    return written("node", "id", number) + mask + written("size", "id", len(state)) + state


def _indexed(memory: Memory, sender: Sender, type: str, entry: Values) -> tuple[int, dict[int, Any]]:
    """The synchronizer that an entry means, and its values by their places in that."""
    node, given = entry["node"], {name: value for name, value in entry.items() if name != "node"}
    known = list(memory.synchronizers(sender))
    own = [(number, one) for number, one in known if node in (one.node, number)]
    if not (own or isinstance(node, int)):
        hint = suggestion(str(node), {one.node for _, one in known})
        raise EncodeError(f"this peer hasn't been seen to synchronise {node}.{hint}")
    if "values" in given:
        check_names(type, given, ["values", *["indexes"] * (type == "DELTA")])
        values = given["values"]
        indexes = given.get("indexes", [*range(len(write_arguments(GODOT4, values, ())))])
        is_list = isinstance(indexes, list) and len(indexes) == len(values)
        if not (is_list and all(isinstance(index, int) and 0 <= index < 256 for index in indexes)):
            raise EncodeError("indexes holds a small number for each of the values")
        return own[0][0] if own else node, dict(zip(indexes, values, strict=True))
    for number, one in own:
        names = one.on_change if type == "DELTA" else one.always
        if given and given.keys() <= set(names) and (type == "DELTA" or len(given) == len(names)):
            return number, {names.index(name): value for name, value in given.items()}
    takes = [", ".join(one.on_change if type == "DELTA" else one.always) for _, one in own]
    wanted = f"{'any' if type == 'DELTA' else 'all'} of {takes[0]}" if any(takes[:1]) else "values=[...]"
    raise EncodeError(f"a {type} of {node} takes {wanted}")
