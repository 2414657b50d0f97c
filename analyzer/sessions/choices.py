"""How the user wants traffic decoded, as typed. Light to import, and fit to send to another process."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analyzer.sessions.registry import Registry
    from analyzer.sessions.settings import Settings
    from dissectors.toolkit import Protocol


@dataclass(frozen=True)
class Decoding:
    protocol: str | None = None
    decode_as: Sequence[str] = ()
    options: Sequence[str] = ()
    load: Sequence[str | type[Protocol]] = ()
    keylog: Sequence[str] = ()
    show_all: bool = False
    positions: Sequence[str] = ()
    """The fields to draw, for the commands that have a picture."""

    def registry(self) -> Registry:
        from analyzer.sessions.registry import Registry

        return Registry(self.load, self.options)

    def settings(self, *, live: bool = False) -> Settings:
        """For `live` traffic, a key log may be yet to be written."""
        from analyzer.sessions.settings import Settings

        settings = Settings.parse(self.registry(), self.protocol, self.decode_as, self.show_all)
        watched = os.environ.get("SSLKEYLOGFILE", "") if settings.forced != "raw" else ""
        if self.keylog or watched:
            from analyzer.transport.tls.keylog import KeyLog

            settings.keys = KeyLog()
            for path in self.keylog:
                settings.keys.load(path, may_be_new=live)
            if not self.keylog:
                # A browser may not have created it yet.
                settings.keys.watch(watched)
        return settings
