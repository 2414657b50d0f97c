"""Real TLS from OpenSSL, run in memory and recorded."""

import contextlib
import datetime
import ssl

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.plaintext import Gap
from dissectors.toolkit import Fault
from tests.support.websocket_frames import cut


def write_certificate(folder):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=game.test")
    start = datetime.datetime(2020, 1, 1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, start, start.replace(year=2090))
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path = folder / "server.pem"
    path.write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    return path


class Conversation:
    """`chunks` are the (end, bytes) that crossed, and end 0 is the client. A `suite` means TLS 1.2."""

    def __init__(self, folder, suite=None, curve=None, options=0):
        self.keylog = folder / "keys.log"
        self._client = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self._client.check_hostname, self._client.verify_mode = False, ssl.CERT_NONE
        self._client.keylog_filename = self.keylog
        self._server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self._server.load_cert_chain(write_certificate(folder))
        self._client.options |= options
        if suite:
            for context in (self._client, self._server):
                context.maximum_version = ssl.TLSVersion.TLSv1_2
                context.set_ciphers(suite)
        if curve:
            self._server.set_ecdh_curve(curve)
        self.connect()

    def connect(self, session=None):
        self.chunks = []
        self._pipes = [(ssl.MemoryBIO(), ssl.MemoryBIO()) for _ in range(2)]
        self.peers = [
            self._client.wrap_bio(*self._pipes[0], server_hostname="game.test", session=session),
            self._server.wrap_bio(*self._pipes[1], server_side=True),
        ]
        for end in (0, 1) * 4:
            with contextlib.suppress(ssl.SSLWantReadError):
                self.peers[end].do_handshake()
            self._cross(end)

    def say(self, end, *texts):
        for text in texts:
            self.peers[end].write(text)
            self._cross(end)
            with contextlib.suppress(ssl.SSLWantReadError):
                while self.peers[1 - end].read(65536):
                    pass
        return self

    def keys(self, keeping=b""):
        """The logged secrets, or only those whose line contains `keeping`."""
        keys = KeyLog()
        keys.add(b"\n".join(line for line in self.keylog.read_bytes().splitlines() if keeping in line))
        return keys

    def _cross(self, end):
        if data := self._pipes[end][1].read():
            self.chunks.append((end, data))
            self._pipes[1 - end][0].write(data)


def decrypt(layer, chunks, how="whole"):
    """Each end's pieces, with a fault as its rule's name. A chunk that is a number is a gap."""
    pieces = [[], []]
    for end, data in chunks:
        if isinstance(data, int):
            pieces[end] += layer.gap(end, data)
        else:
            pieces[end] += (piece for part in cut(data, how) for piece in layer.feed(end, part))
    for end in (0, 1):
        pieces[end] += layer.finish(end)
    assert all(isinstance(piece, bytes | Gap | Fault) for side in pieces for piece in side)
    return [[piece.rule.name if isinstance(piece, Fault) else piece for piece in side] for side in pieces]
