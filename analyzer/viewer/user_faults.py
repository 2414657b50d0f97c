"""A fault in a user's protocol gets one line, as in the other commands, and no traceback."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from textual.app import App

from analyzer.user_code import describe_failure, user_location


@contextlib.contextmanager
def exit_on_user_fault(app: App[str]) -> Iterator[None]:
    """The line becomes the application's result."""
    try:
        yield
    except Exception as error:
        if not user_location(error):
            raise
        app.exit(describe_failure(error))
