"""HTTP exchanges built straight from RFC 9112 and the Engine.IO protocol."""

from tests.support.websocket_frames import REQUEST, cut

PAGE_REQUEST = b"GET /config.json HTTP/1.1\r\nHost: game.test\r\n\r\n"


def path(sid=None, transport="polling"):
    return f"/io/?EIO=4&transport={transport}" + (f"&sid={sid}" if sid else "")


def get(sid=None):
    return f"GET {path(sid)} HTTP/1.1\r\nHost: game.test\r\n\r\n".encode()


def post(sid, *packets, headers=""):
    body = b"\x1e".join(packets)
    return f"POST {path(sid)} HTTP/1.1\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


def response(*packets, headers="", status="200 OK"):
    body = b"\x1e".join(packets)
    return f"HTTP/1.1 {status}\r\n{headers}Content-Length: {len(body)}\r\n\r\n".encode() + body


def chunked(body, headers="", size=7):
    chunks = [body[at : at + size] for at in range(0, len(body), size)]
    head = f"HTTP/1.1 200 OK\r\n{headers}Transfer-Encoding: chunked\r\n\r\n".encode()
    return head + b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in chunks) + b"0\r\n\r\n"


def opening(sid):
    return b'0{"sid":"%b","upgrades":["websocket"],"pingInterval":25000,"pingTimeout":20000}' % sid.encode()


def upgrade(sid=None):
    return REQUEST.replace(b"/chat", path(sid, "websocket").encode())


def read(stack, dialogue, how="whole"):
    """The ends and top units of a list of ends and writes."""
    return [
        (end, unit)
        for end, data in dialogue
        for piece in cut(data, how)
        for unit in stack.feed(end, piece, 0)
    ]


def joined(units, end, kind=None):
    return b"".join(unit.wire for at, unit in units if at == end and kind in (None, unit.kind))


def broken(units):
    return [fault.rule.name for _, unit in units for fault in unit.faults]
