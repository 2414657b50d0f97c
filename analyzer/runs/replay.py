"""One side of a recording against a live program, from the first socket to the verdict."""

from __future__ import annotations

from collections.abc import Callable

from analyzer.play.endpoints import Endpoints, bind_all, complete
from analyzer.play.network import Network, Trust
from analyzer.runs.performance import Pace, Performance
from analyzer.runs.recording import Track
from analyzer.runs.stage import Stage


async def perform(
    stage: Stage, pace: Pace, endpoints: Endpoints, trust: Trust, notice: Callable[[str], None]
) -> bool:
    """True, unless it is cancelled."""

    async def connect(track: Track) -> None:
        target = complete(stage.recording, endpoints)[track.transport]
        await network.connect(target._replace(path=target.path or track.path), stage, track.headers)

    async with Network(notice, trust) as network:
        try:
            if stage.side == "server":
                compresses = any(track.compresses for track in stage.recording.tracks)
                for port in bind_all(stage.recording, endpoints):
                    await network.listen(port, stage, compresses=compresses)
                    notice(f"listening on {port.endpoint}")
            await Performance(stage, pace, connect if stage.side == "client" else None).run()
        finally:
            stage.finish()
    return True
