"""Godot's high-level multiplayer, in versions 3 and 4, over ENet and WebSocket."""

from dissectors.godot.protocols import Godot3, Godot4

__all__ = ["Godot3", "Godot4"]
