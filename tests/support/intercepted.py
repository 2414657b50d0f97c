"""A proxy in a thread, and TLS peers for it that share no code with it. Everything stays on loopback."""

import contextlib
import datetime
import ipaddress
import socket
import ssl
import struct
import threading
import time

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from websockets.sync.server import serve

from analyzer.addresses import parse_listen
from analyzer.proxy.plan import Certificates, Plan, Route, RuleSet
from analyzer.proxy.service import Service
from analyzer.sessions.choices import Decoding

PATIENCE = 20


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return result


class Identity:
    """A server's self-signed certificate."""

    def __init__(self, folder, *names):
        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "game server")])
        alternatives = [
            x509.IPAddress(ipaddress.ip_address(name)) if name[0].isdigit() else x509.DNSName(name)
            for name in names
        ]
        day = datetime.timedelta(days=1)
        certificate = (
            x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
            .add_extension(x509.SubjectAlternativeName(alternatives), critical=False)
            .sign(key, hashes.SHA256())
        )
        self.file, self._key = folder / f"{names[0]}.pem", folder / f"{names[0]}.key"
        self.file.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        self._key.write_bytes(
            key.private_bytes(
                serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
        )

    def context(self):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.file, self._key)
        return context


class Running:
    def __init__(self, plan):
        self.events, self.notices = [], []
        self.service = Service(plan, self.events.extend, self.notices.append)

    @property
    def port(self):
        return int(self.service.banner[-1].rpartition(":")[2])

    @property
    def ca(self):
        return self.service.banner[0].removeprefix("CA certificate: ")

    def trusting(self):
        context = ssl.create_default_context(cafile=self.ca)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def said(self, words):
        return until(lambda: next((notice for notice in self.notices if words in notice), None))

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE)

    def tunnel(self, host, port, early=b""):
        """A SOCKS5 CONNECT (RFC 1928), sent in one piece. Returns the socket and the reply's code."""
        client = self.connect()
        client.sendall(
            b"\5\1\0" + b"\5\1\0\3" + bytes([len(host)]) + host.encode() + port.to_bytes(2) + early
        )
        reply = receive(client, 12)
        assert reply[:3] == b"\5\0\5"
        return client, reply[3]


@contextlib.contextmanager
def proxy(folder, to=None, *, listen="0", rules=(), ca=None, insecure=False, **decoding):
    """With no target it is a SOCKS proxy."""
    running = Running(
        Plan(
            routes=[Route.parse(listen, to)] if to else [],
            socks=None if to else parse_listen("0"),
            decoding=Decoding(**decoding),
            ruleset=RuleSet(rules),
            certificates=Certificates(ca and str(ca), insecure, str(folder)),
        )
    )
    ready = threading.Event()
    thread = threading.Thread(target=running.service.run, args=[ready.set], daemon=True)
    thread.start()
    try:
        assert ready.wait(PATIENCE)
        yield running
    finally:
        running.service.stop()
        thread.join(PATIENCE)
    assert not thread.is_alive()


@contextlib.contextmanager
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(PATIENCE)
        yield listening, listening.getsockname()[1]


def accept(listening, context=None):
    connection = listening.accept()[0]
    connection.settimeout(PATIENCE)
    return (
        context.wrap_socket(connection, server_side=True, suppress_ragged_eofs=False)
        if context
        else connection
    )


@contextlib.contextmanager
def websocket_server(handler, context=None, **options):
    with serve(handler, "127.0.0.1", 0, ssl=context, **options) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.socket.getsockname()[1]


def receive(connection, size):
    data = bytearray()
    while len(data) < size and (part := connection.recv(size - len(data))):
        data += part
    return bytes(data)


def slam(connection):
    """Close with RST."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    connection.close()
