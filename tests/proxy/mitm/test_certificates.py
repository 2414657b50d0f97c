import ssl
import stat
from pathlib import Path

import pytest

from analyzer.proxy.mitm.authority import Authority, trusted_roots
from dissectors.toolkit import NetcordError
from tests.support.cli import run
from tests.support.intercepted import Identity, accept, listener, proxy, until


@pytest.fixture
def reach(meanwhile):
    """Sends a byte through the proxy, and gives the client's socket as it was."""

    def reach(running, listening, serving, name="localhost", trusting=None):
        def answer():
            while True:
                try:
                    with accept(listening, serving) as server:
                        return server.sendall(server.recv(1))
                except (ssl.SSLError, ConnectionError):
                    listening.settimeout(0.5)

        answered = meanwhile(answer)
        try:
            with (trusting or running.trusting()).wrap_socket(
                running.connect(), server_hostname=name
            ) as client:
                client.sendall(b"x")
                assert client.recv(1) == b"x"
                return client.selected_alpn_protocol()
        finally:
            answered.exception()
            listening.settimeout(20)

    return reach


@pytest.mark.parametrize("name", ["localhost", "127.0.0.1", "::1", "game.example"])
def test_our_certificate_is_right_for_the_name_or_address_that_the_client_uses(folder, identity, reach, name):
    with (
        listener() as (listening, port),
        proxy(folder, f"tls://localhost:{port}", ca=identity.file) as running,
    ):
        reach(running, listening, identity.context(), name)
        assert running.notices == []


def test_an_unknown_server_is_refused_unless_insecure(folder, identity, reach):
    with listener() as (listening, port):
        with proxy(folder, f"tls://localhost:{port}") as running:
            with pytest.raises(ssl.SSLError, match="HANDSHAKE_FAILURE"):
                reach(running, listening, identity.context())
            assert "self-signed certificate. Name its authority with --ca FILE" in running.said("--insecure")
        with proxy(folder, f"tls://localhost:{port}", insecure=True) as running:
            reach(running, listening, identity.context())


def test_the_server_must_have_the_targets_name_or_the_one_that_the_client_asks_for(folder, reach):
    other = Identity(folder, "game.example")
    with listener() as (listening, port), proxy(folder, f"tls://127.0.0.1:{port}", ca=other.file) as running:
        with pytest.raises(ssl.SSLError):
            reach(running, listening, other.context(), "localhost")
        assert "mismatch" in running.said("can't be verified")
        reach(running, listening, other.context(), "game.example")


def test_a_certificate_for_the_targets_address_alone_will_do(folder, reach):
    numbered = Identity(folder, "127.0.0.1")
    with (
        listener() as (listening, port),
        proxy(folder, f"tls://127.0.0.1:{port}", ca=numbered.file) as running,
    ):
        reach(running, listening, numbered.context(), "localhost")


@pytest.mark.parametrize(("scheme", "chosen"), [("tls", "h2"), ("wss", "http/1.1")])
def test_the_server_chooses_alpn_but_a_websocket_stays_out_of_http2(folder, identity, reach, scheme, chosen):
    with (
        listener() as (listening, port),
        proxy(folder, f"{scheme}://localhost:{port}", insecure=True) as running,
    ):
        serving, trusting = identity.context(), running.trusting()
        serving.set_alpn_protocols(["h2", "http/1.1"])
        trusting.set_alpn_protocols(["http/1.1", "h2"])
        assert reach(running, listening, serving, trusting=trusting) == chosen


def test_clients_that_distrust_us_or_speak_no_tls_are_told_about_and_the_next_works(folder, identity, reach):
    with listener() as (listening, port), proxy(folder, f"tls://localhost:{port}", insecure=True) as running:
        with pytest.raises(ssl.SSLCertVerificationError):
            reach(running, listening, identity.context(), trusting=ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        assert running.said("unknown ca").endswith(f"It must trust {running.ca}")
        with running.connect() as plain, accept(listening):
            plain.sendall(b"GET / HTTP/1.1\r\n\r\n")
            running.said("use --listen tcp://PORT")
        with running.connect() as brief, accept(listening):
            brief.sendall(b"\x16\x03\x01\x02\x00\x01")
            brief.close()
            running.said("cut short")
        reach(running, listening, identity.context())
        until(lambda: not running.service.core.relays)


def test_a_server_that_is_down_or_speaks_no_tls_is_named(folder):
    with listener() as (listening, port), proxy(folder, f"tls://127.0.0.1:{port}") as running:
        with running.connect(), accept(listening) as server:
            server.sendall(b"HELO 1.0 20 16 sam\r\n")
            running.said(f"the TLS handshake with 127.0.0.1:{port} failed: it doesn't speak TLS")
        listening.close()
        with pytest.raises(ConnectionResetError), running.connect() as client:
            client.recv(1)
        running.said("refused")


def test_tls_on_one_side_only(folder, identity, meanwhile):
    with listener() as (listening, port):
        with proxy(folder, f"tls://localhost:{port}", listen="tcp://0", ca=identity.file) as running:
            server = meanwhile(accept, listening, identity.context())
            with running.connect() as client, server.result() as secure:
                secure.sendall(b"first")
                assert client.recv(9) == b"first"
        with (
            proxy(folder, f"tcp://localhost:{port}", listen="tls://0") as running,
            running.connect() as below,
            accept(listening) as plain,
        ):
            plain.sendall(b"early")
            with running.trusting().wrap_socket(below, server_hostname="localhost") as client:
                assert client.recv(9) == b"early"


def test_the_authority_is_kept_and_its_key_is_private(tmp_path):
    first = Authority(str(tmp_path / "new"))
    public = first.certificate.read_bytes()
    first.certificate.unlink()
    assert Authority(str(tmp_path / "new")).certificate.read_bytes() == public
    assert b"PRIVATE" not in public
    key = tmp_path / "new/netcord-ca.pem"
    assert stat.S_IMODE(key.stat().st_mode) == 0o600
    key.write_text("spoilt")
    with pytest.raises(NetcordError, match="Delete it"):
        Authority(str(tmp_path / "new"))
    with pytest.raises(NetcordError, match="--ca-folder"):
        Authority(str(key / "below"))


@pytest.mark.parametrize("form", ["der", "utf-16", "utf-8-sig"])
def test_a_ca_file_is_read_however_it_was_saved(identity, tmp_path, form):
    text = identity.file.read_text()
    saved = ssl.PEM_cert_to_DER_cert(text) if form == "der" else text.replace("\n", "\r\n").encode(form)
    (tmp_path / "ca").write_bytes(saved)
    assert trusted_roots(str(tmp_path / "ca")) == text.encode() + trusted_roots(None)


def test_the_command_refuses_a_bad_ca_file_or_a_busy_port(folder):
    with listener() as (_, port):
        common = ["proxy", "--to", "wss://localhost:1", "--ca-folder", folder]
        bad_file = run(*common, "--listen", "0", "--ca", Path(__file__))
        busy = run(*common, "--listen", port)
    assert (bad_file.code, busy.code) == (2, 2)
    assert "holds no certificate" in " ".join(bad_file.err.split())
    assert f"can't listen on wss://127.0.0.1:{port}" in busy.err
