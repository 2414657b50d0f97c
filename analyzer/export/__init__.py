"""The declarations, for other tools: Wireshark and Scapy."""
