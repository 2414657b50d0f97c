"""An established TLS connection as an asyncio transport for its plaintext.

asyncio's own can't half-close, joins records, and hides whether close_notify was sent.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

from OpenSSL import SSL

HEADER_BYTES = 5
LARGEST_PLAINTEXT = 1 << 14
_OUTPUT_BYTES = 1 << 16


def record_end(data: bytes, start: int = 0) -> int | None:
    """Where the record that begins at `start` ends, if all of it is there."""
    if len(data) < start + HEADER_BYTES:
        return None
    if data[start + 1] != 3:
        # It is no record, and OpenSSL will say so.
        return len(data)
    end = start + HEADER_BYTES + (data[start + 3] << 8 | data[start + 4])
    return end if end <= len(data) else None


def output_of(tls: SSL.Connection) -> bytes:
    """All that OpenSSL has to send."""
    output = b""
    with contextlib.suppress(SSL.WantReadError):
        while True:
            output += (part := tls.bio_read(_OUTPUT_BYTES))
            if len(part) < _OUTPUT_BYTES:
                break
    return output


class TlsTransport(asyncio.Transport):
    """It is also the asyncio protocol of the TCP transport below it. It starts paused.

    OpenSSL gets one whole record at a time. That keeps the sender's boundaries, and spares each message
    the exception with which pyOpenSSL says that there is no more.
    """

    def __init__(
        self, below: asyncio.Transport, tls: SSL.Connection, on_error: Callable[[SSL.Error], None]
    ) -> None:
        super().__init__()
        self.twin: TlsTransport | None = None
        """The relay's other side, whose way of ending this one repeats."""
        self._below = below
        self._tls = tls
        self._on_error = on_error
        self._protocol = asyncio.Protocol()
        self._unread = b""
        self._is_paused = True
        self._got_notify = self._got_fin = self._told_eof = self._wrote_eof = False
        self._is_lost = self._told_lost = False
        self._error: Exception | None = None

    # As the transport of the plaintext.

    def set_protocol(self, protocol: asyncio.BaseProtocol) -> None:
        assert isinstance(protocol, asyncio.Protocol)
        self._protocol = protocol

    def get_protocol(self) -> asyncio.Protocol:
        return self._protocol

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._below.get_extra_info(name, default)

    def write(self, data: Any) -> None:
        if self._wrote_eof or self._below.is_closing():
            return
        tls = self._tls
        try:
            if len(data) <= LARGEST_PLAINTEXT:
                tls.send(data)
                self._below.write(tls.bio_read(_OUTPUT_BYTES))
            else:
                tls.sendall(data)
                self._below.write(output_of(tls))
        except SSL.Error as error:
            if data:
                self._fail(error)

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        self._send_close_notify()
        if self.twin is None or self.twin._got_fin or not self.twin._got_notify:
            self._send_fin()

    def close(self) -> None:
        self._send_close_notify()
        self._below.close()

    def abort(self) -> None:
        self._unread = b""
        self._below.abort()

    def is_closing(self) -> bool:
        return self._below.is_closing()

    def pause_reading(self) -> None:
        self._is_paused = not self._is_lost
        self._below.pause_reading()

    def resume_reading(self) -> None:
        self._is_paused = False
        if not (self._got_fin or self._is_lost):
            self._below.resume_reading()
        # Not at once: the caller is in the middle of something, and expects no data yet.
        asyncio.get_running_loop().call_soon(self.data_received, b"")

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        self._below.set_write_buffer_limits(high, low)

    def get_write_buffer_size(self) -> int:
        return self._below.get_write_buffer_size()

    # As the protocol of the TCP connection.

    def data_received(self, data: bytes) -> None:
        if self._unread:
            data, self._unread = self._unread + data, b""
        tls, start = self._tls, 0
        while start < len(data) and not self._is_paused and not self._got_notify:
            if (end := record_end(data, start)) is None:
                break
            tls.bio_write(data[start:end])
            start = end
            try:
                plaintext = tls.recv(LARGEST_PLAINTEXT)
            except SSL.WantReadError:
                self._flush()
            except SSL.ZeroReturnError:
                self._got_notify = True
            except SSL.Error as error:
                # OpenSSL answers a FIN without close_notify with this alert, and then closes too.
                if not (self._wrote_eof and "alert decode error" in str(error)):
                    self._fail(error)
                return
            else:
                self._protocol.data_received(plaintext)
        if start < len(data) and not self._got_notify:
            self._unread = data[start:]
        if (self._got_notify or self._got_fin or self._is_lost) and not self._is_paused:
            self._tell_ending()

    def eof_received(self) -> bool:
        self._got_fin = True
        if self.twin and self.twin._wrote_eof:
            self.twin._send_fin()
        self.data_received(b"")
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        self._is_lost, self._error = True, self._error or exc
        # Nobody resumes a connection that is gone, so what is left goes up now.
        self._is_paused = False
        self.data_received(b"")

    def pause_writing(self) -> None:
        self._protocol.pause_writing()

    def resume_writing(self) -> None:
        self._protocol.resume_writing()

    def _tell_ending(self) -> None:
        if (self._got_notify or self._got_fin) and not self._told_eof:
            self._told_eof = True
            self._protocol.eof_received()
        if self._is_lost and not self._told_lost:
            self._told_lost = True
            self._protocol.connection_lost(self._error)

    def _send_close_notify(self) -> None:
        was_dropped = self.twin is not None and self.twin._got_fin and not self.twin._got_notify
        if not (self._wrote_eof or was_dropped):
            with contextlib.suppress(SSL.Error):
                self._tls.shutdown()
            self._flush()
        self._wrote_eof = True

    def _send_fin(self) -> None:
        if not self._below.is_closing():
            with contextlib.suppress(OSError):
                self._below.write_eof()

    def _flush(self) -> None:
        if (output := output_of(self._tls)) and not (self._wrote_eof or self._below.is_closing()):
            self._below.write(output)

    def _fail(self, error: SSL.Error) -> None:
        if self._error is None:
            self._error = ConnectionResetError("TLS failed")
            self._on_error(error)
            self._flush()
            self.abort()
            if self._is_lost:
                self._tell_ending()
