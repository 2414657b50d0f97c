"""The limits of reading Godot's traffic and projects."""

from dissectors.formats.variant import MAX_DEPTH, MAX_VALUES
from dissectors.toolkit import Limit

MAX_NAMES = 32_768
MAX_NAME_LENGTH = 1024
MAX_EXAMPLES = 1024
MAX_EXAMPLE_BYTES = 4096
MAX_SCENE_NODES = 10_000

_UNDECODED = "It is shown as data, with a `capture.message-size` note."
LIMITS: tuple[Limit, ...] = (
    Limit("Nesting of Godot's values", MAX_DEPTH, "levels", _UNDECODED),
    Limit("Variants and packed numbers in one Godot message", MAX_VALUES, "values", _UNDECODED),
    Limit(
        "Paths, nodes and synchronizers of one Godot connection",
        MAX_NAMES,
        "entries",
        "The one that was used longest ago is shown by its id.",
    ),
    Limit("A Godot node's path", MAX_NAME_LENGTH, "characters", "Later messages show the node by its id."),
    Limit(
        "Scripted nodes, spawners and synchronizers in one Godot scene",
        MAX_SCENE_NODES,
        "nodes",
        "The rest give no names.",
    ),
)
