"""One side of a recording against a live program, from the first socket to the verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from analyzer.addresses import Endpoint
from analyzer.net.endpoints import Endpoints, bind_all, complete
from analyzer.net.network import Network, Trust
from analyzer.net.profiles import Profile
from analyzer.replay.live_run import LiveRun
from analyzer.replay.player import Replayer, ReplayTiming
from analyzer.replay.recording import RecordedConnection
from dissectors.toolkit import NetcordError, Transport
from dissectors.toolkit.carrying.reservations import Reservation


async def replay_side(
    live: LiveRun, pace: ReplayTiming, endpoints: Endpoints, trust: Trust, notice: Callable[[str], None]
) -> bool:
    """True, unless it is cancelled."""

    async def connect(track: RecordedConnection) -> None:
        target = complete(live.recording, endpoints)[track.transport]
        if track.reservation and target.path in ("", "/"):
            path = await _reserve(track.reservation, target, network)
            target = target._replace(path=path)
        await network.connect(target, live, track.transport, track.profile)

    def answer(request: bytes) -> bytes | None:
        """Clients get the recorded seats in their order."""
        seats = (track.reservation for track in live.recording.tracks)
        return next((seat.answer(request) for seat in seats if seat and not seat.is_spent), None)

    def next_way(transport: Transport) -> Profile:
        profile = live.next_way(transport)
        return replace(profile, setup=replace(profile.setup, answer=answer))

    async with Network(notice, trust) as network:
        try:
            if live.side == "server":
                for port in bind_all(live.recording, endpoints):
                    await network.listen(port, live, next_way)
                    notice(f"listening on {port.endpoint}")
            await Replayer(live, pace, connect if live.side == "client" else None).run()
        finally:
            live.finish()
    return True


async def _reserve(reservation: Reservation, target: Endpoint, network: Network) -> str:
    try:
        request = reservation.request(str(target.address))
        return reservation.renewed(await network.ask(target, request, reservation.is_whole))
    except NetcordError as error:
        raise NetcordError(f"can't reserve a seat at {target} as the recording did: {error}") from None
