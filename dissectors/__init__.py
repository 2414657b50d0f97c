"""What bytes mean: the declaration toolkit and one folder per protocol. Pure, with no I/O."""
