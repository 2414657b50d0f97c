"""OpenSSL connections for both sides, with mitmproxy's ciphers, ALPN, verification and certificates."""

from __future__ import annotations

import contextlib
import ipaddress
import tempfile
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any, cast

from cryptography import x509
from mitmproxy import ctx
from mitmproxy.addonmanager import Loader
from mitmproxy.addons.tlsconfig import TlsConfig
from mitmproxy.certs import CertStoreEntry
from mitmproxy.connection import Client, ConnectionState
from mitmproxy.options import Options
from mitmproxy.proxy.context import Context
from mitmproxy.tls import TlsData
from OpenSSL import SSL

from analyzer.proxy.mitm.authority import Authority, trusted_roots
from analyzer.proxy.plan import Certificates

_options_lock = threading.Lock()


class _Config(TlsConfig):
    names: Sequence[str] = ()

    def get_cert(self, conn_context: Context) -> CertStoreEntry:
        # mitmproxy would copy the real certificate's names, and leave out localhost.
        return self.certstore.get_cert(self.names[0], [_general_name(name) for name in self.names])


class TlsSetup:
    def __init__(self, certificates: Certificates) -> None:
        roots = trusted_roots(certificates.ca)
        self.authority = Authority(certificates.ca_folder)
        self._config = _Config()
        self._config.certstore = self.authority.store
        self._options = Options()
        self._config.load(Loader(SimpleNamespace(options=self._options)))  # type: ignore[no-untyped-call]
        self._options.add_option("connection_strategy", str, "eager", "Connect before the client speaks.")
        self._folder = tempfile.TemporaryDirectory(prefix="netcord-")
        bundle = Path(self._folder.name, "roots.pem")
        bundle.write_bytes(roots)
        self._options.ssl_verify_upstream_trusted_ca = str(bundle)
        self._options.ssl_insecure = certificates.insecure
        # Loading the roots is slow, and mitmproxy keeps the result: better now than in a running game.
        self.towards_server("localhost", [])

    def close(self) -> None:
        self._folder.cleanup()

    def _context(self) -> Context:
        nowhere = ("", 0)
        return Context(Client(peername=nowhere, sockname=nowhere, state=ConnectionState.OPEN), self._options)

    def towards_server(self, name: str, protocols: Sequence[bytes]) -> SSL.Connection:
        """It asks for `name` and offers the ALPN `protocols`. The certificate must be for that name."""
        context = self._context()
        context.server.address, context.server.alpn_offers = (name, 0), list(protocols)
        start = TlsData(context.server, context)
        with self._configured():
            self._config.tls_start_server(start)
        return cast("SSL.Connection", start.ssl_conn)

    def towards_client(self, names: Sequence[str], protocol: bytes) -> SSL.Connection:
        """Its certificate is for all `names`. It agrees to the ALPN `protocol`, unless that is empty."""
        context = self._context()
        context.server.alpn = protocol
        start = TlsData(context.client, context)
        with self._configured():
            self._config.names = list(dict.fromkeys(names))
            self._config.tls_start_client(start)
        return cast("SSL.Connection", start.ssl_conn)

    @contextlib.contextmanager
    def _configured(self) -> Iterator[None]:
        """mitmproxy's addons read their options from a global, but one process can run several proxies."""
        with _options_lock:
            before: Any = getattr(ctx, "options", None)
            ctx.options = self._options
            try:
                yield
            finally:
                ctx.options = before


def _general_name(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name.partition("%")[0]))
    except ValueError:
        return x509.DNSName(name.encode("idna").decode())
