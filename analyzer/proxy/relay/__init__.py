"""The relay, without I/O: bytes and the time go in, and writes, timers and events come out."""
