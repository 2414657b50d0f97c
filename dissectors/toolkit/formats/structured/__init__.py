"""JSON, MessagePack and CBOR, which share one tree of items."""
