"""Running one side until it ends, fails or is told to stop."""

from __future__ import annotations

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

T = TypeVar("T")


async def surface_errors(work: Coroutine[Any, Any, T]) -> T:
    """Raise here what a callback raises, such as a user's bot, where asyncio would log it and go on."""
    loop = asyncio.get_running_loop()
    task = loop.create_task(work)
    errors: list[BaseException] = []

    def record(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if error and not isinstance(error, OSError) and not errors:
            errors.append(error)
            task.cancel()

    previous = loop.get_exception_handler()
    loop.set_exception_handler(record)
    try:
        return await task
    finally:
        loop.set_exception_handler(previous)
        if errors:
            raise errors[0]


def run_until_stopped(work: Coroutine[Any, Any, T]) -> T | None:
    """The work's result, or None if Ctrl-C or SIGTERM cancelled it. A second one cuts the clean-up short."""

    async def main() -> T | None:
        loop = asyncio.get_running_loop()
        task = loop.create_task(surface_errors(work))

        def stop(number: int, frame: object) -> None:
            loop.call_soon_threadsafe(task.cancel)

        previous = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            await asyncio.wait([task])
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        return None if task.cancelled() else task.result()

    # The default loop on Windows can't watch the bare sockets that UDP uses.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(main())
