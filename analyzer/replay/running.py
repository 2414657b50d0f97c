"""One side of a recording against a live program, from the first socket to the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from analyzer.net.endpoints import Endpoints, bind_all, complete
from analyzer.net.network import Network, Trust
from analyzer.net.ways import Way
from analyzer.replay.live_run import LiveRun
from analyzer.replay.player import Pace, Player
from analyzer.replay.recording import Track
from analyzer.replay.reservations import Matchmaker, reserve
from dissectors.toolkit import Transport


async def replay_side(
    live: LiveRun, pace: Pace, endpoints: Endpoints, trust: Trust, notice: Callable[[str], None]
) -> bool:
    """True, unless it is cancelled."""

    async def connect(track: Track) -> None:
        target = complete(live.recording, endpoints)[track.transport]
        way = track.way
        if track.reservation and target.path in ("", "/"):
            way, target = (
                await reserve(track.reservation, track.path, way, target, trust),
                target._replace(path=""),
            )
        await network.connect(target, live, track.transport, way)

    matchmaker = Matchmaker(track.reservation for track in live.recording.tracks if track.reservation)

    def next_way(transport: Transport) -> Way:
        way = live.next_way(transport)
        return replace(way, setup=replace(way.setup, answer=matchmaker.answer))

    async with Network(notice, trust) as network:
        try:
            if live.side == "server":
                for port in bind_all(live.recording, endpoints):
                    await network.listen(port, live, next_way)
                    notice(f"listening on {port.endpoint}")
            await Player(live, pace, connect if live.side == "client" else None).run()
        finally:
            live.finish()
    return True
