"""What Python's ssl can't be made to send, built from RFC 8446 or by pyOpenSSL."""

import contextlib

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand
from OpenSSL import SSL

from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.layer import TlsLayer
from analyzer.transport.tls.plaintext import Gap
from tests.support.tls_sessions import decrypt, write_certificate

SUITES = {
    0x1301: (AESGCM, 16, hashes.SHA256()),
    0x1302: (AESGCM, 32, hashes.SHA384()),
    0x1303: (ChaCha20Poly1305, 32, hashes.SHA256()),
}
LABELS = ["CLIENT_EARLY_TRAFFIC_SECRET", "CLIENT_HANDSHAKE_TRAFFIC_SECRET", "CLIENT_TRAFFIC_SECRET_0"]
END_OF_EARLY_DATA = b"\5\0\0\0"
FINISHED = b"\x14\0\0\x20" + bytes(32)
KEY_UPDATE = b"\x18\0\0\1\0"


class Sender:
    def __init__(self, suite, secret):
        self.suite, self.sequence = suite, 0
        self.aead, self.key_bytes, self.hash = SUITES[suite]
        self.secret = secret.ljust(self.hash.digest_size, b".")[: self.hash.digest_size]

    def expand(self, label, size):
        info = size.to_bytes(2) + bytes([6 + len(label)]) + b"tls13 " + label + b"\0"
        return HKDFExpand(self.hash, size, info).derive(self.secret)

    def record(self, content, kind=23, padding=0):
        inner = content + bytes([kind]) + bytes(padding)
        header = b"\x17\3\3" + (len(inner) + 16).to_bytes(2)
        nonce = (int.from_bytes(self.expand(b"iv", 12)) ^ self.sequence).to_bytes(12)
        self.sequence += 1
        return 0, header + self.aead(self.expand(b"key", self.key_bytes)).encrypt(nonce, inner, header)

    def updated(self):
        return Sender(self.suite, self.expand(b"traffic upd", self.hash.digest_size))


def hello(kind, rest):
    body = b"\3\3" + bytes([kind]) * 32 + b"\0" + bytes.fromhex(rest)
    return kind - 1, b"\x16\3\3" + (len(body) + 4).to_bytes(2) + bytes([kind]) + len(body).to_bytes(3) + body


def session(suite, early_suite=None, logged=LABELS):
    suites = (early_suite or suite, suite, suite)
    senders = [Sender(each, label.encode()) for each, label in zip(suites, LABELS, strict=True)]
    keys = KeyLog()
    for label, sender in zip(LABELS, senders, strict=True):
        if label in logged:
            keys.add(f"{label} {'01' * 32} {sender.secret.hex()}".encode())
    hellos = hello(1, f"0002 {suite:04x} 0100 0004 002a0000"), hello(2, f"{suite:04x} 00 0006 002b00020304")
    return TlsLayer(keys), hellos, *senders


@pytest.mark.parametrize("suite", SUITES)
def test_padding_and_key_updates(suite):
    layer, hellos, _, handshake, traffic = session(suite)
    chunks = [*hellos, handshake.record(FINISHED, 22)]
    for number in range(5):
        chunks += [
            traffic.record(b"%d\0" % number, padding=9),
            traffic.record(b""),
            traffic.record(KEY_UPDATE, 22),
        ]
        traffic = traffic.updated()
    assert decrypt(layer, chunks)[0] == [b"%d\0" % number for number in range(5)]


def test_a_lost_key_update_is_survived():
    layer, hellos, _, handshake, traffic = session(0x1301)
    chunks = [*hellos, handshake.record(FINISHED, 22), traffic.record(b"before")]
    updated = traffic.updated()
    lost = len(traffic.record(KEY_UPDATE, 22)[1] + updated.record(b"lost")[1])
    before, gap, after = decrypt(layer, [*chunks, (0, lost), updated.record(b"after")])[0]
    assert (before, type(gap), after) == (b"before", Gap, b"after")


@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize(("logged", "first"), [(LABELS, b"early"), (LABELS[1:], Gap(5))])
def test_accepted_early_data_comes_first(suite, logged, first):
    layer, (client, server), early, handshake, traffic = session(suite, logged=logged)
    chunks = [client, early.record(b"early"), server, early.record(END_OF_EARLY_DATA, 22)]
    assert decrypt(layer, [*chunks, handshake.record(FINISHED, 22), traffic.record(b"late")])[0] == [
        first,
        b"late",
    ]


@pytest.mark.parametrize("early_suite", [0x1301, 0x1302])
@pytest.mark.parametrize("logged", [LABELS, LABELS[1:]])
def test_refused_early_data_is_not_shown_twice(early_suite, logged):
    layer, (client, server), early, handshake, traffic = session(0x1301, early_suite, logged)
    chunks = [client, early.record(b"move"), server, handshake.record(FINISHED, 22), traffic.record(b"move")]
    assert decrypt(layer, chunks)[0] == [b"move"]


def test_a_renegotiation_in_1_2_is_followed(tmp_path):
    keys, chunks = KeyLog(), []
    context = SSL.Context(SSL.TLS_METHOD)
    context.set_max_proto_version(SSL.TLS1_2_VERSION)
    context.use_certificate_file(certificate := str(write_certificate(tmp_path)))
    context.use_privatekey_file(certificate)
    context.set_keylog_callback(lambda _, line: keys.add(line))
    client, server = peers = [SSL.Connection(context), SSL.Connection(context)]
    client.set_connect_state()
    server.set_accept_state()

    def exchange():
        for end in (0, 1) * 5:
            with contextlib.suppress(SSL.WantReadError):
                peers[end].recv(99)
            with contextlib.suppress(SSL.WantReadError):
                chunks.append((end, peers[end].bio_read(65536)))
                peers[1 - end].bio_write(chunks[-1][1])

    for text in (b"before", b"after"):
        if text == b"after":
            server.renegotiate()
            server.do_handshake()
        exchange()
        client.send(text)
        server.send(text)
        exchange()
    assert decrypt(TlsLayer(keys), chunks) == [[b"before", b"after"]] * 2
