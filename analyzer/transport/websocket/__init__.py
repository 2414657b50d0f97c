"""WebSocket (RFC 6455) with permessage-deflate (RFC 7692), without I/O."""

from analyzer.transport.websocket.deflate import Deflate
from analyzer.transport.websocket.handshake import accept_reply, upgrade_request, upgrade_verdict
from analyzer.transport.websocket.layer import WebSocketLayer
from analyzer.transport.websocket.limits import LIMITS
from analyzer.transport.websocket.resync import guess_client_end
from analyzer.transport.websocket.rules import RULES
from analyzer.transport.websocket.unit import Unit
from analyzer.transport.websocket.writer import FrameWriter

__all__ = [
    "LIMITS",
    "RULES",
    "Deflate",
    "FrameWriter",
    "Unit",
    "WebSocketLayer",
    "accept_reply",
    "guess_client_end",
    "upgrade_request",
    "upgrade_verdict",
]
