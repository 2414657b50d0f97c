"""Cipher suites, by their IANA numbers."""

from __future__ import annotations

from typing import NamedTuple


class Suite(NamedTuple):
    key_bytes: int
    hash: str
    chacha: bool = False
    cbc_mac: str = ""
    """The hash of the HMAC, in a suite that uses CBC."""
    encrypt_then_mac: bool = False


_AES_128 = Suite(16, "sha256")
_AES_256 = Suite(32, "sha384")
_CHACHA = Suite(32, "sha256", chacha=True)

TLS_1_3_SUITES = {0x1301: _AES_128, 0x1302: _AES_256, 0x1303: _CHACHA}

# The key exchange doesn't matter, since the key log has its result. Each AES-256 suite follows its AES-128.
_GCM_PAIRS = (*range(0x009C, 0x00AE, 2), *range(0xC02B, 0xC033, 2))
TLS_1_2_SUITES = (
    dict.fromkeys(_GCM_PAIRS, _AES_128)
    | {code + 1: _AES_256 for code in _GCM_PAIRS}
    | dict.fromkeys(range(0xCCA8, 0xCCAF), _CHACHA)
    | dict.fromkeys((0x002F, 0x0033, 0xC009, 0xC013), Suite(16, "sha256", cbc_mac="sha1"))
    | dict.fromkeys((0x0035, 0x0039, 0xC00A, 0xC014), Suite(32, "sha256", cbc_mac="sha1"))
    | dict.fromkeys((0x003C, 0x0067, 0xC023, 0xC027), Suite(16, "sha256", cbc_mac="sha256"))
    | dict.fromkeys((0x003D, 0x006B), Suite(32, "sha256", cbc_mac="sha256"))
    | dict.fromkeys((0xC024, 0xC028), Suite(32, "sha384", cbc_mac="sha384"))
)

_UNSUPPORTED = {
    0x0004: "RSA_WITH_RC4_128_MD5",
    0x0005: "RSA_WITH_RC4_128_SHA",
    0x000A: "RSA_WITH_3DES_EDE_CBC_SHA",
    0x1304: "AES_128_CCM_SHA256",
    0x1305: "AES_128_CCM_8_SHA256",
    0xC0AC: "ECDHE_ECDSA_WITH_AES_128_CCM",
    0xC0AD: "ECDHE_ECDSA_WITH_AES_256_CCM",
    0xC0AE: "ECDHE_ECDSA_WITH_AES_128_CCM_8",
    0xC0AF: "ECDHE_ECDSA_WITH_AES_256_CCM_8",
}


def unsupported_name(code: int) -> str:
    return f"TLS_{_UNSUPPORTED[code]}" if code in _UNSUPPORTED else f"0x{code:04x}"
