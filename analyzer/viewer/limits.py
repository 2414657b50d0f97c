"""How much the viewer keeps."""

from analyzer.limits import MIB, Limit

LIVE_EVENTS = 200_000
LIVE_BYTES = 64 * MIB
WAITING_EVENTS = 20_000
WAITING_BYTES = 16 * MIB

_FORGOTTEN = "The oldest tenth is forgotten. A file's events are all kept, in the temporary folder."
_SKIPPED = "Further ones are counted in a `skipped` event. The relay and `-w` are not affected."

LIMITS: tuple[Limit, ...] = (
    Limit("Live events in the viewer's history", LIVE_EVENTS, "events", _FORGOTTEN),
    Limit("Size of the viewer's live history", LIVE_BYTES, "bytes", _FORGOTTEN),
    Limit("Live events waiting for the viewer", WAITING_EVENTS, "events", _SKIPPED),
    Limit("Live traffic waiting for the viewer", WAITING_BYTES, "bytes", _SKIPPED),
)
