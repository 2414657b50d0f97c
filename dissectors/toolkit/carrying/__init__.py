"""The layers between a socket and a game's messages: their interface, and a stack of them."""
