"""One side of a recording against a live program, from the first socket to the verdict."""

from __future__ import annotations

from collections.abc import Callable

from analyzer.play.endpoints import Endpoints, bind_all, complete
from analyzer.play.network import Network, Trust
from analyzer.runs.comparison import Comparison
from analyzer.runs.performance import Pace, Performance
from analyzer.runs.recording import Track
from analyzer.runs.stage import Stage
from dissectors.toolkit import opposite


async def perform(
    stage: Stage, pace: Pace, endpoints: Endpoints, trust: Trust, notice: Callable[[str], None]
) -> bool:
    """True, unless it is cancelled."""

    async def connect(track: Track) -> None:
        target = complete(stage.recording, endpoints)[track.transport]
        path = (
            track.path
            if track.path.startswith("/") and track.path.isascii() and track.path.isprintable()
            else ""
        )
        await network.connect(target._replace(path=target.path or path), stage, track.headers)

    async with Network(notice, trust) as network:
        try:
            if stage.side == "server":
                for port in bind_all(stage.recording, endpoints):
                    await network.listen(port, stage)
                    notice(f"listening on {port.endpoint}")
            await Performance(stage, pace, connect if stage.side == "client" else None).run()
        finally:
            stage.finish()
    return True


def compare(stage: Stage) -> Comparison:
    comparison = Comparison(stage.expected, stage.heard)
    for leg in stage.legs.values():
        talks = leg.recorded_talk, leg.live_talk
        comparison.add(talks, [opposite(stage.side)], dialects=not stage.focus.ignores("dialect"))
    return comparison
