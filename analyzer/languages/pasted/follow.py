"""Wireshark's Follow Stream, in its raw and YAML forms. Its hex dump and C arrays are read as any other."""

from __future__ import annotations

import re

from analyzer.languages.pasted.digits import PastedWrite, from_base64, read_digits, refusal

FOLLOW_HEADER = re.compile(r"^Follow: \w+,(?P<form>\w+)\n(?:.+\n){0,2}Node 1: .*$", re.MULTILINE)
SENDERS = {"0": "client", "1": "server"}
"""Wireshark's peer 0 is the one that sent the first packet."""

_RAW_LINE = re.compile(r"\t?[0-9a-f]+")
_YAML_PACKET = re.compile(
    r"peer: ([01])\n(?: +\w+: .*\n){0,2} +data: !!binary \|\n((?: +[\w+/=]+$\n?)+)", re.M
)


def read_follow(text: str) -> list[PastedWrite] | None:
    if packets := _YAML_PACKET.findall(text):
        return [PastedWrite(from_base64(digits, text), SENDERS[peer]) for peer, digits in packets]
    header = FOLLOW_HEADER.search(text)
    if header and header["form"] != "raw":
        raise refusal(f"the {header['form']} form loses bytes; follow the stream as raw or hex", text)
    lines = [line for line in text[header.end() if header else 0 :].split("\n") if line.strip(" \t=")]
    is_two_sided = len({line.startswith("\t") for line in lines}) == 2
    if header or (is_two_sided and all(map(_RAW_LINE.fullmatch, lines))):
        return [
            PastedWrite(read_digits(line), "server" if line.startswith("\t") else "client") for line in lines
        ]
    return None
