"""The proxy: its round trip against mitmdump and socat, the precision of its delay, and its memory."""

from __future__ import annotations

import contextlib
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import enet_peers, peers
from benchmarks.measuring import NETCORD, Plan, heading, interleave, ratio, row, spread
from benchmarks.peers import HOST, SCRIPTS

ROUND_TRIPS = 5000
GAMES = 100
DELAY = 0.05
NO_RULE = "netcord, no rule"


def _command(plan: Plan, proxy: str, scheme: str, port: int, target: int, rule: str) -> list[str]:
    if proxy in ("netcord", NO_RULE):
        flags = ["-p", SCRIPTS[scheme].protocol] if scheme in SCRIPTS else ["--load", enet_peers.__file__]
        flags += [] if proxy == NO_RULE else ["--rule", rule]
        return [*NETCORD, "proxy", "--listen", str(port), "--to", f"{scheme}://{HOST}:{target}", *flags]
    if proxy == "socat":
        kind, options = ("UDP", "") if scheme in ("udp", "enet") else ("TCP", ",nodelay")
        return [
            "socat",
            "-d",
            "-d",
            f"{kind}-LISTEN:{port},bind={HOST}{options}",
            f"{kind}:{HOST}:{target}{options}",
        ]
    mode = f"reverse:{'http' if scheme == 'ws' else scheme}://{HOST}:{target}@{HOST}:{port}"
    return [
        str(Path(sys.executable).with_name("mitmdump")),
        "--set",
        f"confdir={plan.folder}",
        "--mode",
        mode,
    ]


@contextlib.contextmanager
def _proxy(plan: Plan, proxy: str, scheme: str, target: int, rule: str) -> Iterator[tuple[int, int]]:
    """The port and process id of a proxy that prints to a file."""
    with peers.open_socket("udp" if scheme == "enet" else scheme) as probe:
        probe.bind((HOST, 0))
        port = probe.getsockname()[1]
    log, command = plan.folder / "proxy.log", _command(plan, proxy, scheme, port, target, rule)
    with log.open("wb") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            deadline = time.monotonic() + 30
            while b"listening" not in log.read_bytes():
                if process.poll() is not None or time.monotonic() > deadline:
                    raise SystemExit(f"{proxy} didn't start:\n{log.read_text()}")
                time.sleep(0.05)
            yield port, process.pid
        finally:
            process.terminate()


def _round_trip(plan: Plan, proxy: str, scheme: str) -> float:
    with peers.answering_server(scheme) as target:
        if proxy == "direct":
            return peers.round_trip(scheme, target, plan.size(ROUND_TRIPS))
        with _proxy(plan, proxy, scheme, target, SCRIPTS[scheme].rule) as (port, _):
            return peers.round_trip(scheme, port, plan.size(ROUND_TRIPS))


def _enet_round_trip(plan: Plan, proxy: str) -> float:
    with enet_peers.echoing_server() as target:
        if proxy == "direct":
            return enet_peers.round_trip(target, plan.size(ROUND_TRIPS), edited=False)
        with _proxy(plan, proxy, "enet", target, enet_peers.RULE) as (port, _):
            return enet_peers.round_trip(port, plan.size(ROUND_TRIPS), edited=proxy == "netcord")


def round_trips(plan: Plan) -> None:
    proxies = ("direct", "socat", NO_RULE, "netcord", "mitmdump")
    heading("Round trip", *proxies, "Share of mitmdump's", "Times socat's")
    for scheme, name in (("tcp", "TCP"), ("ws", "WebSocket"), ("udp", "UDP")):
        trips = interleave({proxy: partial(_round_trip, plan, proxy, scheme) for proxy in proxies}, plan.runs)
        medians = [f"{statistics.median(trips[proxy]):.0f} µs" for proxy in proxies]
        row(
            name,
            *medians,
            ratio(trips["netcord"], trips["mitmdump"]),
            ratio(trips["netcord"], trips["socat"]),
        )
    # mitmdump can't edit one of ENet's messages.
    trips = interleave({proxy: partial(_enet_round_trip, plan, proxy) for proxy in proxies[:4]}, plan.runs)
    medians = [f"{statistics.median(trips[proxy]):.0f} µs" for proxy in proxies[:4]]
    row("ENet", *medians, "", "", ratio(trips["netcord"], trips["socat"]))


def delay(plan: Plan) -> None:
    def errors() -> list[float]:
        with peers.open_socket("tcp") as listener:
            listener.bind((HOST, 0))
            listener.listen()
            with _proxy(plan, "netcord", "tcp", listener.getsockname()[1], f"delay {DELAY}s") as (port, _):
                times = peers.travel_times(listener, port, GAMES, max(10 * plan.scale, 0.1))
        return statistics.quantiles([1000 * abs(took - DELAY) for took in times], n=100)

    runs = [errors() for _ in range(plan.runs)]
    heading("Delay", "Median error", "99th percentile")
    row(
        f"{DELAY * 1000:.0f} ms, {GAMES} games", *(spread([run[at] for run in runs], "ms") for at in (49, 98))
    )


def memory(plan: Plan) -> None:
    def peak(scheme: str, messages: int) -> float:
        with (
            peers.answering_server(scheme) as target,
            _proxy(plan, "netcord", scheme, target, SCRIPTS[scheme].rule) as (port, process),
        ):
            peers.round_trip(scheme, port, messages // 2)
            return (
                int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0])
                * 1024
                / 1e6
            )

    messages = plan.size(100_000)
    heading("Proxy's peak memory", f"{messages:,} messages", f"{10 * messages:,} messages")
    for scheme in SCRIPTS:
        row(scheme, *(f"{peak(scheme, count):.0f} MB" for count in (messages, 10 * messages)))
