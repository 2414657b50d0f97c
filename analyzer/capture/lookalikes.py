"""Names what a file is when it isn't a capture, and how to get one."""

import codecs
import re

_CONVERT = "Convert it with `editcap -F pcapng IN OUT.pcapng`."
_RECORD = "Record a capture with `tcpdump -w FILE`, or save one from Wireshark as pcapng."
_UNPACK = "Unpack it and give the capture inside."
_TEXT_MODE = "Copy it again in binary mode."

_SIGNATURES: tuple[tuple[bytes, str, str], ...] = (
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!", "a RAR archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"BZh[1-9]", "bzip2 data", "Use `bzcat FILE | netcord read -`."),
    (rb"\xfd7zXZ", "xz data", "Use `xzcat FILE | netcord read -`."),
    (rb"\x1f\x8b|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18", "a file that was compressed twice", _UNPACK),
    (rb"snoop\0", "a snoop capture", _CONVERT),
    (rb"btsnoop\0", "a Bluetooth capture", _RECORD),
    (rb"GMBU|RTSS", "a Network Monitor capture", _CONVERT),
    (rb"XCP\0|TRSNIFF", "a Sniffer capture", _CONVERT),
    (rb"\x7fver", "an OmniPeek capture", _CONVERT),
    (
        rb".{104}.{0,400}\.\0e\0t\0l\0",
        "a Windows ETL trace",
        "Convert it with `pktmon etl2pcap` or etl2pcapng.",
    ),
    (rb"\r\n\r\r?\r\n|\n\r\n|\n\n\n.{5}[\x4d\x1a]", "a pcapng whose line ends were converted", _TEXT_MODE),
    (rb"\d+:\d+:\w+;", "a mitmproxy flow file", _RECORD),
    (rb"\x89PNG|\xff\xd8\xff|GIF8", "an image", _RECORD),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
)

_TEXTS: tuple[tuple[str, str, str], ...] = (
    (
        r"(?im)^(CLIENT_RANDOM|\w+_SECRET(_0)?) [0-9a-f]{16}",
        "a TLS key log",
        "Give it with --keylog, next to the capture.",
    ),
    (
        r"(?m)^[\d:. -]{8,} .*\b(IP6?|ARP)\b|^tcpdump: |^listening on ",
        "tcpdump's text output",
        "Record the packets themselves with `tcpdump -w FILE`, or `-w -` into a pipe.",
    ),
    (r"(?m)^\s*\d+\s+\d+\.\d+\s.*(→|->)|^\"?No\.\W+Time|^Frame \d+: ", "Wireshark's text output", _RECORD),
    (
        r"(?im)^\s*(0x)?[0-9a-f]{4,8}:?\s+([0-9a-f]{2} ?){8}",
        "a hex dump",
        "Convert it with text2pcap, or give one message's bytes to `netcord decode`.",
    ),
    (r"(?i)\A\s*<(!doctype|html)", "a web page", "Download the raw file, not the page that shows it."),
    (r"\A\s*[{\[]", "JSON", _RECORD),
)


def describe(head: bytes) -> str:
    """Completes "FILE is not a capture", given its first bytes."""
    kind, advice = _identify(head)
    return f": it looks like {kind}. {advice}" if kind else f". netcord reads pcap and pcapng. {advice}"


def is_foreign_capture(name: str, head: bytes) -> bool:
    """Whether it is another tool's capture, a damaged one, or binary data with a capture's name."""
    kind, _ = _identify(head)
    if re.search("capture|trace|pcap|flow file", kind):
        return True
    is_text = kind == "text" or any(kind == text for _, text, _ in _TEXTS)
    return not is_text and bool(re.search(r"(?i)\.(p?cap|pcapng)\d*(\.\w+)?$", name))


def _identify(head: bytes) -> tuple[str, str]:
    for signature, kind, advice in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return kind, advice
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = head[:1024].decode("utf-16" if wide else "utf-8-sig", errors="replace")
    if not re.search(r"[\x00-\x08\x0e-\x1a]", text) and text.count("\ufffd") <= len(text) // 10:
        return next(
            ((kind, way) for pattern, kind, way in _TEXTS if re.search(pattern, text)), ("text", _RECORD)
        )
    if wide or head.startswith(codecs.BOM_UTF8):
        return (
            f"binary data that a PowerShell redirect rewrote as {'UTF-16' if wide else 'UTF-8'} text",
            "That can't be undone: record it again with `-w FILE` in place of `>`.",
        )
    return "", _RECORD
