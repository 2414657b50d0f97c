"""Playing one side of a recording against a live program."""
