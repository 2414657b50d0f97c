"""What the layers of reliable UDP have in common: ordering, reassembly, acknowledging and resending.

A `piece` is what such a layer numbers and resends: an ENet command, a KCP segment or a RakNet frame.
A `stamp` tells one sending of a piece from the next. It is the sender's clock, or a datagram's number.
"""
