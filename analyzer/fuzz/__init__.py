"""Playing variations of a recording at the user's own program, to find what breaks it."""
