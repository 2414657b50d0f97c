"""Errors whose message is written for the user: the cause, and the way out."""

from collections.abc import Iterable


class NetcordError(Exception):
    """Bad input or usage. The command line prints the message alone and exits with 2."""


class DeclarationError(NetcordError):
    """A mistake in the declaration of a message or protocol."""


class EncodeError(NetcordError):
    """A value that its field can't carry."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with its leading space, that offers the closest known name or lists a few."""
    import difflib

    names = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower()[:80], names, n=1):
        return f" Did you mean {names[close[0]]}?"
    if 0 < len(names) <= 16:
        return f" Choose from {', '.join(names.values())}."
    return ""
