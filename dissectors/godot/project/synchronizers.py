"""What a project says about the properties that Godot replicates."""

from typing import NamedTuple


class Synchronizer(NamedTuple):
    """The properties of one MultiplayerSynchronizer, each in the order in which they travel."""

    node: str
    """The path of the node that they belong to."""
    spawn: tuple[str, ...] = ()
    always: tuple[str, ...] = ()
    on_change: tuple[str, ...] = ()


class Spawned(NamedTuple):
    """What a project says about a spawn."""

    node: str | None = None
    scene: str | None = None
    properties: tuple[str, ...] | None = None
    scenes: tuple[str, ...] = ()
    """All that it may be an instance of."""
    synchronizers: tuple[tuple[Synchronizer, ...], ...] = ()
    """For each of its synchronizers' ids, all that this may be."""
