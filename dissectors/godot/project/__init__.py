"""The names that a Godot 4 project gives to methods and properties. Its files are read, and never run."""
