"""Comparing what was said in two runs of a game."""
