"""The kinds of field, and how a list of them is laid out in bytes."""
