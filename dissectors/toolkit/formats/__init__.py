"""Messages, and the codecs that turn one into bytes and back: binary, text, JSON and CBOR."""
