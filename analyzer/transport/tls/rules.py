"""Notes on why TLS traffic can't be read."""

from dissectors.toolkit import Rule

KEY_ADVICE = (
    "Start the browser with SSLKEYLOGFILE=keys.log in its environment (node: --tls-keylog=keys.log; "
    "Python: SSLContext.keylog_filename), capture from before it connects, and pass --keylog keys.log."
)

NO_KEY = Rule("tls.no-key", "note", "The key log has no secret for this session")
WRONG_KEY = Rule("tls.wrong-key", "note", "The key log's secret for this session doesn't decrypt it")
NO_HANDSHAKE = Rule("tls.no-handshake", "note", "The TLS handshake isn't in the capture")
UNSUPPORTED = Rule("tls.unsupported", "note", "netcord can't decrypt this version or cipher suite")
UNREADABLE = Rule("tls.unreadable", "note", "Bytes are no TLS record, or a record doesn't decrypt")
ALERT = Rule("tls.alert", "note", "A peer reported a TLS failure", "RFC 8446 §6")

RULES = (NO_KEY, WRONG_KEY, NO_HANDSHAKE, UNSUPPORTED, UNREADABLE, ALERT)
