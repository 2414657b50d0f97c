"""From packets to byte streams: link, IP, TCP, UDP and TLS."""
