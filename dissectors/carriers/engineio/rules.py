"""What Engine.IO 4 requires as far as the wire shows it, and the bounds on what a session may hold."""

from dissectors.toolkit import Rule
from dissectors.toolkit.limits import MIB

PACKET = Rule("engineio.packet", "error", "A packet begins with a type from 0 to 6, or is valid base64")
HANDSHAKE = Rule("engineio.open", "error", "OPEN comes from the server, and is a JSON object with a `sid`")
ATTACHMENTS = Rule("engineio.attachments", "error", "A message's attachments follow it before any other")
INCOMPLETE = Rule("engineio.incomplete", "note", "A gap or the session's end cut off a message's attachments")
LIMIT = Rule("engineio.limit", "note", "A body's packets or a message's attachments are past netcord's limit")
RULES = (PACKET, HANDSHAKE, ATTACHMENTS, INCOMPLETE, LIMIT)

MAX_ATTACHMENTS = 1024
MAX_MESSAGE_BYTES = 16 * MIB
MAX_PACKETS = 65_536
MAX_WAITING = 4096
