"""The spec's constants. Distances are in heights of the court, from its top left corner."""

import math

WIDTH, HEIGHT = 1.3, 1.0
BALL = 0.017
PAD_WIDTH, PAD_HEIGHT = 0.015, 0.1
BALL_SPEED, PAD_SPEED = 1.15, 1.5
SERVE_AMPLITUDE, BOUNCE_AMPLITUDE = math.pi / 6, math.pi / 3
TICK = 0.01
INPUT_INTERVAL = 0.05

LEFT, RIGHT = 0, 1
SIDE_NAMES = ("left", "right")

# The real programs place each element by its top left corner.
BALL_HOME = ((WIDTH - BALL) / 2, (HEIGHT - BALL) / 2)
PAD_HOME = (HEIGHT - PAD_HEIGHT) / 2
BALL_FLOOR, PAD_FLOOR = HEIGHT - BALL, HEIGHT - PAD_HEIGHT
PAD_FACES = (PAD_WIDTH, WIDTH - PAD_WIDTH - BALL)
"""The ball's x when it touches the left and the right pad."""
