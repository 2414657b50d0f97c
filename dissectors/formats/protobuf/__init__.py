"""Protocol Buffers (protobuf.dev/programming-guides/encoding), with or without a schema."""
