"""JSON, MessagePack and CBOR, whose messages are plain values that carry their own names."""
