"""Whom the proxy trusts, and the certificate authority that its clients must trust."""

from __future__ import annotations

import base64
import contextlib
import hashlib
import os
import re
import ssl
import tempfile
from pathlib import Path

import certifi
import click
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from mitmproxy.certs import CertStore

from analyzer.text_files import expand_home
from dissectors.toolkit import NetcordError

_NAME = "netcord"
_KEY_BITS = 2048
_LARGEST_BUNDLE = 16 << 20


class Authority:
    """Made on first use and kept, so that a client has to trust it only once."""

    def __init__(self, place: str | None) -> None:
        folder = expand_home(place or click.get_app_dir(_NAME)).absolute()
        key = folder / f"{_NAME}-ca.pem"
        self.certificate = folder / f"{_NAME}-ca-cert.pem"
        try:
            if not key.exists():
                _create(key)
            self.store = CertStore.from_files(key, folder / f"{_NAME}-dhparam.pem")
            public = self.store.default_ca.to_pem()
            if not self.certificate.exists() or self.certificate.read_bytes() != public:
                self.certificate.write_bytes(public)
        except OSError as error:
            raise NetcordError(
                f"can't keep the certificate authority in {folder}: {error.strerror}. "
                "Name a folder that you can write to with --ca-folder."
            ) from None
        except (ValueError, TypeError):
            raise NetcordError(f"{key} isn't a key and its certificate. Delete it to get new ones.") from None
        if self.store.default_ca.has_expired():
            raise NetcordError(f"the certificate authority has expired. Delete {key} to get a new one.")

    @property
    def pin(self) -> str:
        """The hash by which Chromium can be told to accept a key. mitmproxy's leaves share the CA's."""
        key = self.store.default_privatekey.public_key()
        digest = hashlib.sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
        return base64.b64encode(digest.digest()).decode()


def _create(key: Path) -> None:
    key.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=key.parent) as fresh:
        CertStore.create_store(Path(fresh), _NAME, _KEY_BITS)
        # Of two proxies that start at once, one links its key into place and both use that.
        for name in (f"{_NAME}-dhparam.pem", key.name):
            with contextlib.suppress(FileExistsError):
                os.link(Path(fresh, name), key.with_name(name))


def trusted_roots(extra: str | None) -> bytes:
    """The system's roots, Mozilla's, and the certificates in the file `extra`."""
    # Both, since SSL_CERT_FILE may have been set to our own CA, for a client in the same shell.
    files = filter(None, (ssl.get_default_verify_paths().cafile, certifi.where()))
    usual = b"\n".join(Path(file).read_bytes() for file in files)
    return usual if extra is None else _certificates_in(extra) + usual


def _certificates_in(path: str) -> bytes:
    try:
        with expand_home(path).open("rb") as file:
            data = file.read(_LARGEST_BUNDLE)
    except OSError as error:
        raise NetcordError(f"--ca {path}: {error.strerror}") from None
    # Dropping NULs makes ASCII of a PEM file that was saved as UTF-16.
    blocks = re.findall(
        rb"-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----", data.replace(b"\0", b"")
    )
    try:
        found = [x509.load_pem_x509_certificate(block) for block in blocks]
        found = found or [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise NetcordError(
            f"--ca {path} holds no certificate. Give the server's own, or its authority's, as PEM or DER."
        ) from None
    return b"".join(certificate.public_bytes(Encoding.PEM) for certificate in found)
