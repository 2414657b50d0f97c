"""Reading what a user wants sent: a message, or raw bytes in hex."""

from __future__ import annotations

from analyzer.languages.messages import looks_like_message, parse_message, peek_type
from analyzer.languages.pasted import parse_hex
from analyzer.languages.scanner import LanguageError, Scanner
from analyzer.languages.vocabulary import Vocabulary
from dissectors.toolkit import Message, NetcordError, Protocol
from dissectors.toolkit.errors import suggestion


def parse_content(text: str, protocol: Protocol | None, vocabulary: Vocabulary) -> Message | bytes:
    """With no `protocol`, the message must be one that only one protocol can read."""
    type_name = peek_type(Scanner(text, "message"))
    names = vocabulary.protocols_with(type_name or "")
    if not names:
        try:
            return parse_hex(text)
        except LanguageError:
            if not looks_like_message(Scanner(text, "message")):
                raise
    if protocol:
        return parse_message(text, protocol)
    if not names:
        types = [message.type for one in vocabulary.protocols.values() for message in one.messages]
        raise NetcordError(f"there is no message {type_name}.{suggestion(type_name or '', types)}")
    readings, errors = [], []
    for name in sorted(names):
        try:
            readings.append(parse_message(text, vocabulary.protocols[name]))
        except NetcordError as error:
            errors.append(error)
    if len(readings) > 1:
        raise NetcordError("the connection's protocol isn't known yet: start the proxy with -p PROTOCOL")
    if not readings:
        raise errors[0]
    return readings[0]
