"""Decryption of TLS 1.2 and 1.3 with a key log. Only the key log touches a file."""
