"""The names that a Godot 4 project gives to methods and properties. Its files are read, and never run."""

from dissectors.godot.project.names import Project
from dissectors.godot.project.scripts import Script

__all__ = ["Project", "Script"]
