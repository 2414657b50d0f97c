"""Taking one side of a live game as a bot."""
