"""Capture files and live sniffing: packets in, and pcapng out."""
