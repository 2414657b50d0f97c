"""Recorded runs of a game: comparing two, playing one again, and rewriting one."""
