"""Decryption of TLS 1.2 and 1.3 with a key log. Only the key log touches a file."""

from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.layer import TlsLayer
from analyzer.transport.tls.plaintext import Gap
from analyzer.transport.tls.records import looks_like_tls
from analyzer.transport.tls.rules import KEY_ADVICE, RULES

__all__ = ["KEY_ADVICE", "RULES", "Gap", "KeyLog", "TlsLayer", "looks_like_tls"]
