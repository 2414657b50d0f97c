"""`--view` on the commands that see traffic as it happens."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from analyzer.sessions.choices import Decoding
from analyzer.viewer import jobs
from analyzer.viewer.launch import opened, require_terminal, run
from analyzer.viewer.remote import relay
from analyzer.viewer.worker import Job

if TYPE_CHECKING:
    from analyzer.proxy.foreground import Start


def view_sniff(
    interfaces: Sequence[str], bpf: str | None, decoding: Decoding, filter_text: str, write: str | None
) -> None:
    _view(partial(jobs.sniff, interfaces, bpf, decoding, filter_text, write), decoding, filter_text)


def view_proxy(start: Start, decoding: Decoding, filter_text: str) -> None:
    _view(partial(relay, start), decoding, filter_text)


def _view(job: Job, decoding: Decoding, filter_text: str) -> None:
    require_terminal("Leave out --view to print the timeline.")
    with opened(job, decoding, filter_text, live=True) as viewer:
        run(viewer)
