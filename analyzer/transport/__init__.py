"""From packets to byte streams: link, IP, TCP, UDP, TLS and WebSocket."""
