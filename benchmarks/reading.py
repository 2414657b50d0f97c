"""Reading captures: against tshark and Scapy, and against ourselves on ten times the input."""

from __future__ import annotations

import shutil
import statistics
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from analyzer.capture.packets import Packet
from benchmarks import inputs
from benchmarks.measuring import NETCORD, Cost, Plan, heading, interleave, ratio, row, run

MESSAGES = 200_000
GAME_IN_BUSY_NETWORK = 9000
"""A minute of play."""
RECORD_FIELDS = "frame.number frame.time_epoch tcp.stream ip.src tcp.srcport ip.dst tcp.dstport"
PONG_FIELDS = "type round random position velocity x y vx vy"
CBOR_FIELDS = "uint nint float16 float32 float64 textstring"
JSON_FIELDS = "json.key json.value.number json.value.string"
PROTOBUF_FIELDS = "name value.uint32 value.int32 value.float value.string"
RAKNET_FIELDS = "packet_number reliable.number ordering.index ordering.channel range.packet_number.max"
CROWD = 500
JSON_LINES = ["--format", "jsonl"]


def capture(plan: Plan, name: str, packets: Iterable[Packet]) -> Path:
    path = plan.folder / f"{name}.pcap"
    return path if path.exists() else inputs.save(packets, path)


def pong_capture(plan: Plan, messages: int) -> Path:
    return capture(plan, f"pong-{messages}", inputs.pong(messages))


def _wspong(plan: Plan, messages: int, *, tls: bool) -> tuple[Path, Path | None]:
    name = f"{'wss' if tls else 'ws'}-{messages}"
    keylog = plan.folder / f"{name}.keylog" if tls else None
    return capture(plan, name, inputs.wspong(messages, keylog)), keylog


def _busy_network(plan: Plan, size: int) -> tuple[Path, int]:
    messages = max(100, GAME_IN_BUSY_NETWORK * size // 500_000_000)
    return capture(plan, f"busy-{size}", inputs.busy_network(size, messages)), messages


def _ours(path: Path, lines: int, *flags: object, command: str = "read") -> Callable[[], Cost]:
    return partial(run, [*NETCORD, command, path, *flags], lines=lines)


def _tshark(
    path: Path, lines: int, fields: list[str], *flags: object, transport: str = "tcp"
) -> Callable[[], Cost]:
    common = RECORD_FIELDS.replace("tcp", transport).split()
    chosen = [word for field in [*common, *fields] for word in ("-e", field)]
    return partial(run, ["tshark", "-n", "-r", path, "-T", "fields", *chosen, *flags], lines=lines)


def _lua(plan: Plan, name: str) -> list[str]:
    return ["-X", f"lua_script:{shutil.copy(Path(__file__).with_name(name), plan.folder)}"]


def _tshark_pong(plan: Plan, path: Path, lines: int) -> Callable[[], Cost]:
    fields = ["tcp.payload", *(f"pong.{name}" for name in PONG_FIELDS.split())]
    return _tshark(path, lines, fields, *_lua(plan, "pong.lua"), "-Y", "pong")


def _describe(costs: list[Cost]) -> str:
    seconds, megabytes, _ = map(statistics.median, zip(*costs, strict=True))
    return f"{seconds:.2f} s, {megabytes:.0f} MB"


def _compare(work: str, ours: list[Cost], peer: str, theirs: list[Cost]) -> None:
    faster = ratio([cost.seconds for cost in theirs], [cost.seconds for cost in ours])
    row(work, _describe(ours), peer, _describe(theirs), faster)


def against_peers(plan: Plan) -> None:
    heading("Work", "netcord", "Peer", "Its cost", "Times faster")
    messages = plan.size(MESSAGES)
    path = pong_capture(plan, messages)
    script = [sys.executable, Path(__file__).with_name("scapy_script.py"), path]
    contenders: dict[str, Callable[[], Cost]] = {
        "to JSON Lines": _ours(path, messages, *JSON_LINES),
        "tshark": _tshark_pong(plan, path, messages),
        "to the timeline": _ours(path, messages),
        "through `check`": _ours(path, 1, command="check"),
        "scapy": partial(run, script, lines=messages),
    }
    costs = interleave(contenders, plan.runs)
    for work in ("to JSON Lines", "to the timeline", "through `check`"):
        _compare(f"{messages:,} Pong packets {work}", costs[work], "tshark with Lua", costs["tshark"])
    _compare(f"{messages:,} Pong packets to JSON Lines", costs["to JSON Lines"], "Scapy", costs["scapy"])

    for tls in (False, True):
        path, keylog = _wspong(plan, messages, tls=tls)
        fields = [f"cbor.type.{name}" for name in CBOR_FIELDS.split()]
        flags = ["-d", f"tcp.port==8081,{'tls' if tls else 'http'}", *_lua(plan, "cbor.lua"), "-Y", "cbor"]
        contenders = {
            "ours": _ours(path, messages, *JSON_LINES, *(["--keylog", keylog] if tls else [])),
            "tshark": _tshark(
                path, messages, fields, *flags, *(["-o", f"tls.keylog_file:{keylog}"] if tls else [])
            ),
        }
        costs = interleave(contenders, plan.runs)
        work = f"{messages:,} wspong messages{' in TLS' * tls} to JSON Lines"
        _compare(work, costs["ours"], "tshark with CBOR", costs["tshark"])

    path, messages = _busy_network(plan, plan.size(500_000_000))
    contenders = {"ours": _ours(path, messages, *JSON_LINES), "tshark": _tshark_pong(plan, path, messages)}
    costs = interleave(contenders, plan.runs)
    work = f"One game in {path.stat().st_size / 1e6:.0f} MB of other traffic"
    _compare(work, costs["ours"], "tshark with a filter", costs["tshark"])


def other_games(plan: Plan) -> None:
    """Games that netcord has no built-in protocol for, and flows that are no game."""
    heading("Work", "netcord", "Peer", "Its cost", "Times faster")
    messages = plan.size(MESSAGES)

    def compare(peer: str, theirs: Callable[[], Cost], ours: dict[str, Callable[[], Cost]]) -> None:
        costs = interleave({**ours, peer: theirs}, plan.runs)
        for work in ours:
            _compare(work, costs[work], peer, costs[peer])

    path = capture(plan, f"json-{messages}", inputs.json_states(messages))
    flags = ["-d", "tcp.port==8081,http", "-o", "websocket.text_type:As json", "-Y", "json"]
    declared = ["--load", Path(__file__).with_name("arena.py")]
    compare(
        "tshark with JSON",
        _tshark(path, messages, JSON_FIELDS.split(), *flags),
        {
            f"{messages:,} JSON messages in WebSocket": _ours(path, messages, *JSON_LINES),
            "The same, declared": _ours(path, messages, *JSON_LINES, *declared),
        },
    )

    path = capture(plan, f"protobuf-{messages}", inputs.protobuf_states(messages))
    (folder := plan.folder / "schemas").mkdir(exist_ok=True)
    schema = shutil.copy(Path(__file__).with_name("arena.proto"), folder)
    flags = ["-o", f'uat:protobuf_search_paths:"{folder}","TRUE"', "-Y", 'protobuf.field.name == "hp"']
    flags += ["-o", 'uat:protobuf_udp_message_types:"7777","arena.State"']
    fields = ["udp.payload", *(f"protobuf.field.{name}" for name in PROTOBUF_FIELDS.split())]
    compare(
        "tshark with the schema",
        _tshark(path, messages, fields, *flags, transport="udp"),
        {f"{messages:,} protobuf datagrams": _ours(path, messages, *JSON_LINES, "--load", schema)},
    )

    fields = ["udp.payload", *(f"raknet.{name}" for name in RAKNET_FIELDS.split())]
    for name, clients, work in (
        ("raknet", 1, f"{messages:,} RakNet messages"),
        ("crowd", CROWD, f"The same, from {CROWD} clients"),
    ):
        path = capture(plan, f"{name}-{messages}", inputs.raknet(messages, clients))
        compare(
            "tshark with RakNet",
            _tshark(path, messages, fields, "-Y", "raknet", transport="udp"),
            {work: _ours(path, messages, *JSON_LINES)},
        )

    flows = plan.size(20_000)
    for name, make in (("TCP", inputs.short_flows), ("UDP", inputs.short_datagram_flows)):
        path = capture(plan, f"{name.lower()}-flows-{flows}", make(flows))
        compare(
            "tshark with a filter",
            _tshark_pong(plan, path, 0),
            {f"{flows:,} short unknown {name} flows": _ours(path, 0, *JSON_LINES)},
        )


def against_ourselves(plan: Plan) -> None:
    def pong(size: int, *flags: str, command: str = "read") -> Callable[[], Cost]:
        return _ours(pong_capture(plan, size), size if command == "read" else 1, *flags, command=command)

    def wspong(size: int, *, tls: bool) -> Callable[[], Cost]:
        path, keylog = _wspong(plan, size, tls=tls)
        return _ours(path, size, *JSON_LINES, *(["--keylog", keylog] if tls else []))

    def flows(size: int) -> Callable[[], Cost]:
        return _ours(capture(plan, f"tcp-flows-{size}", inputs.short_flows(size)), 0)

    def crowd(size: int) -> Callable[[], Cost]:
        return _ours(capture(plan, f"crowd-{size}", inputs.raknet(size, CROWD)), size, *JSON_LINES)

    def holed(size: int) -> Callable[[], Cost]:
        packets = (packet for index, packet in enumerate(inputs.pong(size)) if index != 50)
        return _ours(capture(plan, f"holed-{size}", packets), size - 1, *JSON_LINES)

    works: list[tuple[str, int, Callable[[int], Callable[[], Cost]]]] = [
        ("Pong packets to JSON Lines", MESSAGES, lambda size: pong(size, *JSON_LINES)),
        ("Pong packets to the timeline", MESSAGES, pong),
        ("Pong packets through `check`", MESSAGES, partial(pong, command="check")),
        ("Pong packets behind a permanent hole", 100_000, holed),
        ("wspong messages", 100_000, partial(wspong, tls=False)),
        ("wspong messages in TLS", 100_000, partial(wspong, tls=True)),
        ("bytes of other traffic", 50_000_000, lambda size: _ours(*_busy_network(plan, size), *JSON_LINES)),
        (f"RakNet messages of {CROWD} clients", 100_000, crowd),
        ("short flows", 20_000, flows),
    ]
    heading("Input", "netcord", "Ten times the input", "Time", "Memory")
    for work, full, contender in works:
        size = plan.size(full)
        small, large = interleave({"1": contender(size), "10": contender(10 * size)}, plan.runs).values()
        growth = [ratio([cost[part] for cost in large], [cost[part] for cost in small]) for part in (0, 1)]
        row(f"{size:,} {work}", _describe(small), _describe(large), *growth)
