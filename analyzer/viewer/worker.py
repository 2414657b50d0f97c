"""The process that reads, sniffs or relays, so that drawing and decoding never wait for each other."""

from __future__ import annotations

import contextlib
import io
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from analyzer.user_code import describe_failure
from analyzer.viewer.outbox import Batch, Outbox
from dissectors.toolkit import NetcordError

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

ANSWER_SECONDS = 3.0
VERDICT_REQUEST = "verdict"
"""It has no reply: the verdict comes among the events."""
STOP_SECONDS = 10.0
"""How long a worker may take to finish its recording, before it is killed."""


class JobInfo(NamedTuple):
    title: str
    flowing: bool
    """Whether the traffic is happening now, so that the viewer should follow it."""
    lines: Sequence[str] = ()
    """These lines are printed on the terminal before the screen opens."""
    takes_requests: bool = False


class WorkerChannel:
    """A job's side of the worker."""

    def __init__(self, outbox: Outbox, control: Connection) -> None:
        self.outbox = outbox
        self.stopping = threading.Event()
        self.is_ready = False
        self._control = control
        self._answer: Callable[[Any], Any] | None = None

    def ready(self, greeting: JobInfo, answer: Callable[[Any], Any] | None = None) -> None:
        """Let the screen open. `answer` gets the viewer's requests, in a thread of their own."""
        self._answer, self.is_ready = answer, True
        self._control.send(greeting._replace(takes_requests=answer is not None))

    @contextlib.contextmanager
    def summing_up(self) -> Iterator[None]:
        """What is written to stderr meanwhile is kept for the log, and for when the screen has closed."""
        with contextlib.redirect_stderr(io.StringIO()) as written:
            yield
        self.outbox.summary = written.getvalue().strip("\n").splitlines()

    def refuse(self, reason: str) -> None:
        self._control.send(NetcordError(reason))

    def serve(self) -> None:
        """Answer until the viewer hangs up, which it also does by dying."""
        with contextlib.suppress(EOFError, OSError):
            while (request := self._control.recv()) is not None:
                if request == VERDICT_REQUEST:
                    self.outbox.wants_verdict = True
                    continue
                try:
                    reply = self._answer(request) if self._answer else None
                except Exception as error:
                    reply = NetcordError(describe_failure(error))
                self._control.send(reply)
        self.stopping.set()
        time.sleep(STOP_SECONDS)
        os._exit(1)


Job = Callable[[WorkerChannel], None]


class Worker:
    """The viewer's side. Start it before any thread: on Linux it forks, which saves a second start-up."""

    def __init__(self, job: Job, *, live: bool) -> None:
        """A `live` job never waits for the viewer, which misses events if it falls behind."""
        self.finished = False
        self.summary: Sequence[str] = ()
        self.failure: str | None = None
        """What went wrong while the job was being stopped."""
        self._unanswered = 0
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._feed, far_feed = context.Pipe(duplex=False)
        self._control, far_control = context.Pipe()
        near = (self._feed, self._control) if context.get_start_method() == "fork" else ()
        self._process = context.Process(target=_work, args=(job, live, far_feed, far_control, near))
        self._process.start()
        far_feed.close()
        far_control.close()

    def wait_until_ready(self) -> JobInfo:
        """Raises what kept the job from starting."""
        greeting: JobInfo = self._reply()
        return greeting

    def call(self, request: object) -> Any:
        """Blocks until the job has answered. One call at a time."""
        with contextlib.suppress(OSError):
            self._control.send(request)
        self._unanswered += 1
        while self._control.poll(ANSWER_SECONDS):
            self._unanswered -= 1
            if not self._unanswered:
                return self._reply()
            with contextlib.suppress(NetcordError):
                self._reply()
        raise NetcordError("The proxy is too busy to answer.")

    def ask_for_verdict(self) -> None:
        with contextlib.suppress(OSError):
            self._control.send(VERDICT_REQUEST)

    def _reply(self) -> Any:
        try:
            reply = self._control.recv()
        except (EOFError, OSError):
            raise NetcordError("The traffic's process has ended.") from None
        if isinstance(reply, NetcordError):
            raise reply
        return reply

    def receive(self, timeout: float = 0.0) -> Batch | None:
        if self.finished:
            return None
        try:
            if not self._feed.poll(timeout):
                return None
            delivery: Batch = self._feed.recv()
        except (EOFError, OSError):
            delivery = Batch(last=True, failure="The traffic's process ended unexpectedly.")
        self.finished, self.summary = delivery.last, delivery.summary
        return delivery

    def close(self) -> list[str]:
        """Stop the job, and return its last words."""
        with contextlib.suppress(OSError):
            self._control.send(None)
        deadline = time.monotonic() + STOP_SECONDS
        said: list[str] = []
        try:
            while not self.finished and (delivery := self.receive(max(0.0, deadline - time.monotonic()))):
                said += filter(None, [delivery.notice])
                self.failure = delivery.failure
        finally:
            self._process.kill()
            self._process.join()
            self._feed.close()
            self._control.close()
        return [*said, *self.summary]


class _NoticeWriter(io.TextIOBase):
    """What a plugin prints would otherwise land in the middle of the screen."""

    def __init__(self, outbox: Outbox) -> None:
        self._outbox = outbox
        self._line = ""

    def write(self, text: str) -> int:
        *lines, self._line = (self._line[-1000:] + text).split("\n")
        for line in filter(None, lines):
            self._outbox.notice(line)
        return len(text)


def _work(job: Job, live: bool, feed: Connection, control: Connection, near: tuple[Connection, ...]) -> None:
    for end in near:
        end.close()
    post = WorkerChannel(Outbox(feed, lossy=live), control)
    # The terminal sends these to the viewer too, and a recording should still be finished.
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: post.stopping.set())
    with contextlib.suppress(OSError):
        # multiprocessing has put the null device in its place.
        sys.stdin = os.fdopen(0, closefd=False)
    sys.stdout = sys.stderr = _NoticeWriter(post.outbox)
    threading.Thread(target=post.serve, daemon=True).start()
    failure = None
    try:
        job(post)
        if not post.stopping.is_set():
            post.outbox.conclude()
    except Exception as error:
        failure = describe_failure(error)
    if not post.is_ready:
        with contextlib.suppress(OSError):
            post.refuse(failure or "There was nothing to view.")
        failure = None
    post.outbox.close(failure)
