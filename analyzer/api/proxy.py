"""A proxy in a thread, for scripts and tests."""

from __future__ import annotations

import json
import os
import threading
from collections import deque
from collections.abc import Sequence
from time import monotonic
from typing import Self, Unpack

from analyzer.api.captures import DecodingOptions, Path, decoding_of, several
from analyzer.api.event import Event
from analyzer.languages.filters import parse_filter
from analyzer.proxy.plan import Certificates, Plan, Route, RuleSet, new_seed
from analyzer.proxy.rules.plugin import Plugin
from analyzer.proxy.rules.transit import Content
from analyzer.sessions.events import Event as WireEvent
from dissectors.toolkit import NetcordError, Side
from dissectors.toolkit.peers import Address

KEPT_EVENTS = 100_000
KEPT_NOTICES = 1000

PluginSource = Path | type[Plugin]


class Proxy:
    """Relays while its `with` block runs. The arguments are the flags of `netcord proxy`.

    with netcord.Proxy("localhost:5432", rules="delay 200ms") as proxy:
        client = socket.create_connection(proxy.address)
    """

    def __init__(
        self,
        to: str | Sequence[str],
        *,
        listen: int | str | Sequence[int | str] | None = None,
        rules: str | Sequence[str] = (),
        plugins: PluginSource | Sequence[PluginSource] = (),
        seed: int | None = None,
        write: Path | None = None,
        ca: Path | None = None,
        insecure: bool = False,
        ca_folder: Path | None = None,
        **decoding: Unpack[DecodingOptions],
    ) -> None:
        """With no `listen`, each target gets a free port on loopback. A bad rule raises NetcordError."""
        from analyzer.proxy.service import Service

        targets = several(to)
        ports = (
            [0] * len(targets) if listen is None else [listen] if isinstance(listen, int) else several(listen)
        )
        if len(ports) != len(targets) or not targets:
            raise NetcordError("give one `listen` for each `to`, or none at all")
        self.seed = new_seed() if seed is None else seed
        self.notices: deque[str] = deque(maxlen=KEPT_NOTICES)
        """What the command would have said on stderr, such as a refused connection or a plugin's failure."""
        plan = Plan(
            [Route.parse(str(port), target) for port, target in zip(ports, targets, strict=True)],
            decoding_of(decoding),
            RuleSet(several(rules), None, several(plugins), self.seed),
            _text(write),
            certificates=Certificates(_text(ca), insecure, _text(ca_folder)),
        )
        self._events: deque[WireEvent] = deque(maxlen=KEPT_EVENTS)
        self._news = threading.Condition()
        self._service = Service(plan, self._keep, self.notices.append)
        self._ready = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="netcord proxy", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        self._ready.wait()
        if self._failure:
            raise self._failure
        return self

    def __exit__(self, *_: object) -> None:
        self._service.stop()
        self._thread.join()
        self.notices += self._service.chain.doubts()
        if self._failure:
            raise self._failure

    @property
    def addresses(self) -> list[Address]:
        """The (host, port) at which to reach each target."""
        if not self._service.addresses:
            raise NetcordError("a Proxy has no address until its `with` block is entered")
        return [endpoint.address for endpoint in self._service.addresses]

    @property
    def address(self) -> Address:
        return self.addresses[0]

    def events(self, filter: str = "") -> list[Event]:
        """The events so far, or the last 100,000 of them. They can still be had after the block."""
        chosen = parse_filter(filter, self._service.chain.vocabulary)
        if self._thread.is_alive():
            self._service.call(self._service.core.log.flush)
        with self._news:
            events = [Event(event) for event in self._events if chosen.matches(event)]
        chosen.names.raise_refusal()
        return events

    def wait_for(self, filter: str, timeout: float = 10.0) -> Event:
        """The first event that matches, even if it has come already. Raises TimeoutError."""
        chosen = parse_filter(filter, self._service.chain.vocabulary)
        deadline, seen = monotonic() + timeout, 0
        with self._news:
            while True:
                for event in self._events:
                    if event.no > seen and chosen.matches(event):
                        return Event(event)
                seen = self._events[-1].no if self._events else 0
                if not self._news.wait(deadline - monotonic()) or monotonic() > deadline:
                    chosen.names.raise_refusal()
                    doubts = "".join(f"; {doubt}" for doubt in chosen.names.doubts())
                    raise TimeoutError(f"no event matched `{filter}` in {timeout:g} s{doubts}")

    def inject(self, content: str | Content, to: Side, conn: int | None = None) -> None:
        """Text is a message as the timeline prints it, or JSON, or hex. A dict or a list is JSON too."""
        if isinstance(content, dict | list):
            content = json.dumps(content)
        self._service.call(self._service.inject, content, to, conn)

    def add_rule(self, rule: str) -> int:
        """It is in force when this returns. Returns its number, for `remove_rule`."""
        return self._service.call(self._service.add_rule, rule)

    def remove_rule(self, number: int) -> None:
        """The first rules are numbered from 1."""
        self._service.call(self._service.remove_rule, number)

    def _keep(self, batch: list[WireEvent]) -> None:
        if batch:
            with self._news:
                self._events += batch
                self._news.notify_all()

    def _run(self) -> None:
        try:
            self._service.run(self._ready.set)
        except Exception as error:
            self._failure = error
        finally:
            self._ready.set()


def _text(path: Path | None) -> str | None:
    return None if path is None else os.fspath(path)
