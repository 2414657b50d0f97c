"""Reading what a user wants sent: a message, or raw bytes in hex."""

from __future__ import annotations

from analyzer.languages.messages import (
    Draft,
    begins_as_message,
    is_json,
    looks_like_message,
    parse_draft,
    parse_message,
    peek_type,
)
from analyzer.languages.pasted import parse_hex
from analyzer.languages.scanner import LanguageError, Scanner
from analyzer.languages.vocabulary import Vocabulary
from dissectors.toolkit import Message, NetcordError, Peer, Protocol
from dissectors.toolkit.errors import suggestion

_UNKNOWN_YET = "the connection's protocol isn't known yet: start the proxy with -p PROTOCOL"


def parse_content(
    text: str, protocol: Protocol | None, vocabulary: Vocabulary, sender: Peer | None = None
) -> Message | bytes:
    content = read_content(text, protocol, vocabulary, sender)
    return content.build(sender) if isinstance(content, Draft) else content


def read_content(
    text: str, protocol: Protocol | None, vocabulary: Vocabulary, sender: Peer | None = None
) -> Message | Draft | bytes:
    """With no `protocol`, the message must be one that only one declared protocol can read.

    A message with no declaration stays a draft, since only its connection knows how to write it.
    """
    scanner = Scanner(text, "message")
    type_name = peek_type(scanner)
    names = vocabulary.protocols_with(type_name or "")
    is_undeclared = protocol is not None and not protocol.declared
    if not (names or begins_as_message(scanner) or (is_undeclared and is_json(scanner))):
        try:
            return parse_hex(text)
        except LanguageError:
            if not looks_like_message(scanner):
                raise
    if protocol:
        return parse_draft(text, protocol) if is_undeclared else parse_message(text, protocol, sender)
    if not names and is_json(scanner):
        raise NetcordError(_UNKNOWN_YET)
    if not names:
        types = [message.type for one in vocabulary.protocols.values() for message in one.messages]
        hint = suggestion(type_name or "", types)
        raise NetcordError(f"there is no message {type_name}.{hint}" if hint else _UNKNOWN_YET)
    readings, errors = [], []
    for name in sorted(names):
        try:
            readings.append(parse_message(text, vocabulary.protocols[name]))
        except NetcordError as error:
            errors.append(error)
    if len(readings) > 1:
        raise NetcordError(_UNKNOWN_YET)
    if not readings:
        raise errors[0]
    return readings[0]
