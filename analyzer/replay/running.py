"""One side of a recording against a live program, from the first socket to the verdict."""

from __future__ import annotations

from collections.abc import Callable

from analyzer.net.endpoints import Endpoints, bind_all, complete
from analyzer.net.network import Network, Trust
from analyzer.replay.live_run import LiveRun
from analyzer.replay.player import Pace, Player
from analyzer.replay.recording import Track


async def replay_side(
    live: LiveRun, pace: Pace, endpoints: Endpoints, trust: Trust, notice: Callable[[str], None]
) -> bool:
    """True, unless it is cancelled."""

    async def connect(track: Track) -> None:
        target = complete(live.recording, endpoints)[track.transport]
        await network.connect(target, live, track.transport, track.way)

    async with Network(notice, trust) as network:
        try:
            if live.side == "server":
                for port in bind_all(live.recording, endpoints):
                    await network.listen(port, live, live.next_way)
                    notice(f"listening on {port.endpoint}")
            await Player(live, pace, connect if live.side == "client" else None).run()
        finally:
            live.finish()
    return True
