"""A TLS client and server joined in memory, so that a capture of TLS can be made without a network."""

from __future__ import annotations

import contextlib
import datetime
import functools
import ssl
from collections.abc import Iterator
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class TlsPair:
    def __init__(self, keylog: Path) -> None:
        self._inboxes = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._outboxes = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._ends = [
            context.wrap_bio(self._inboxes[end], self._outboxes[end], server_side=bool(end))
            for end, context in enumerate(_contexts(keylog))
        ]

    def handshake(self) -> Iterator[tuple[int, bytes]]:
        for end in (0, 1, 0, 1):
            with contextlib.suppress(ssl.SSLWantReadError):
                self._ends[end].do_handshake()
            flight = self._outboxes[end].read()
            self._inboxes[1 - end].write(flight)
            yield end, flight

    def encrypt(self, end: int, data: bytes) -> bytes:
        self._ends[end].write(data)
        return self._outboxes[end].read()


@functools.cache
def _contexts(keylog: Path) -> tuple[ssl.SSLContext, ssl.SSLContext]:
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=game")
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + datetime.timedelta(1))
    pem = serialization.Encoding.PEM
    identity = keylog.with_suffix(".pem")
    identity.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        + certificate.sign(key, hashes.SHA256()).public_bytes(pem)
    )
    client, server = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(identity)
    client.check_hostname, client.verify_mode, client.keylog_filename = False, ssl.CERT_NONE, str(keylog)
    return client, server
