"""Running a TLS handshake over an inbox, and putting its failures into words."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import cast

from OpenSSL import SSL

from analyzer.proxy.mitm.inbox import Inbox
from analyzer.proxy.mitm.tls_transport import TlsTransport, output_of, record_end

HUNG_UP = "it closed the connection"
NO_TLS = "it doesn't speak TLS"
FAILURE_ALERT = bytes.fromhex("15 0303 0002 02 28")
"""A fatal handshake_failure, in the clear."""


class HandshakeFailed(Exception):
    """The message is the reason."""


class BadCertificate(HandshakeFailed):
    pass


async def shake_hands(end: Inbox, tls: SSL.Connection) -> None:
    """Record by record, so that what follows the handshake stays in the inbox."""
    while True:
        try:
            tls.do_handshake()
            return
        except SSL.WantReadError:
            pass
        except SSL.Error as error:
            if "certificate verify failed" in (reason := reason_of(error)):
                raise BadCertificate(_verdict(tls)) from None
            raise HandshakeFailed(reason) from None
        finally:
            end.send(output_of(tls))
        while (size := record_end(end.data)) is None:
            if not await end.more():
                raise HandshakeFailed(HUNG_UP)
        if end.data[1] != 3:
            raise HandshakeFailed(NO_TLS)
        tls.bio_write(end.take(size))


def plaintext_of(end: Inbox, tls: SSL.Connection, on_error: Callable[[str], None]) -> Inbox:
    """The same connection, seen from above its TLS."""
    secure = TlsTransport(end.transport, tls, lambda error: on_error(reason_of(error)))
    above = Inbox()
    above.connection_made(secure)
    above.peer = end.peer
    secure.set_protocol(above)
    secure.pause_reading()
    end.transport.set_protocol(cast("asyncio.Protocol", secure))
    end.hand_over()
    return above


def reason_of(error: SSL.Error) -> str:
    stack = error.args[0] if error.args and isinstance(error.args[0], list) else []
    return ", ".join(entry[-1] for entry in stack) or "TLS failed"


def _verdict(tls: SSL.Connection) -> str:
    # pyOpenSSL has no public way to ask why a certificate was refused.
    lib, ffi = vars(SSL)["_lib"], vars(SSL)["_ffi"]
    return str(ffi.string(lib.X509_verify_cert_error_string(lib.SSL_get_verify_result(tls._ssl))).decode())
