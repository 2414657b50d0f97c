-- Hands WebSocket payloads to Wireshark's own CBOR dissector, which Decode As can't do.
DissectorTable.get("ws.port"):add(8081, Dissector.get("cbor"))
