"""A small game server with bugs planted in it: `planted_server.py FORMAT PORT [BUG...]`, on loopback.

With no bug named it is correct. Before it dies it adds the bug's name to the file that $BUG_LOG names.
"""

import json
import os
import selectors
import signal
import socket
import struct
import sys
import time

BUGS = {
    "long-name": "LOGIN with a name of over 32 bytes",
    "negative-x": "after a login, MOVE with x below 0",
    "accent": "after a login, SAY with text that isn't ASCII",
    "empty-bag": "after a login, BAG size=0 and then PUT",
    "big-bag": "after a login, BAG with a size over 255 and then PUT in a slot over 255",
    "split": "a message that arrives in two reads",
}
SHAPES = {
    "LOGIN": {"name": str},
    "MOVE": {"x": int, "y": int},
    "SAY": {"text": str},
    "BAG": {"size": int},
    "PUT": {"slot": int},
}
"""In the binary format a frame is a 16-bit length, the type's index, and 16-bit numbers or else the text."""
FORMAT, PORT, *PLANTED = sys.argv[1:] if __name__ == "__main__" else ("", "")


def bug(name):
    if name in PLANTED or ("all" in PLANTED and name in BUGS):
        with open(os.environ.get("BUG_LOG", os.devnull), "a") as log:  # noqa: PTH123 (pathlib is slow to import)
            print(name, time.time(), file=log)
        print("about to fail")
        while name == "hang":
            time.sleep(1)
        os.kill(os.getpid(), signal.SIGKILL if name == "wear" else signal.SIGSEGV)


def parse(body):
    """Raises ValueError or LookupError for anything but a message."""
    if FORMAT == "json":
        fields = json.loads(body)
        kind = fields["type"]
    elif FORMAT == "text":
        kind, _, rest = body.decode().strip().partition(" ")
        shape = SHAPES[kind]
        fields = {
            name: shape[name](word)
            for name, word in zip(shape, rest.split(None, len(shape) - 1), strict=True)
        }
    else:
        kind, shape = list(SHAPES.items())[body[0]]
        values = [body[1:].decode()] if str in shape.values() else struct.unpack(f">{len(shape)}h", body[1:])
        fields = dict(zip(shape, values, strict=True))
    if any(type(fields[name]) is not wanted for name, wanted in SHAPES[kind].items()):
        raise ValueError
    return kind, fields


def reply(code):
    if FORMAT == "binary":
        return struct.pack(">HBB", 2, 9, code)
    return b'{"type":"STATUS","code":%d}\n' % code if FORMAT == "json" else b"STATUS %d\n" % code


class Player:
    logins = 0

    def __init__(self):
        self.unread, self.name, self.size = b"", None, 8

    def receive(self, data):
        if self.unread and len(self.unread) < 1000 and data:
            bug("split")
        self.unread += data
        replies = []
        while (body := self.cut()) is not None:
            replies.append(reply(self.act(*parse(body))))
        return b"".join(replies)

    def cut(self):
        if FORMAT == "binary":
            end = 2 + int.from_bytes(self.unread[:2])
            body, rest = self.unread[2:end], self.unread[end:] if len(self.unread) >= end else None
        else:
            body, found, rest = self.unread.partition(b"\n")
            rest = rest if found else None
        if rest is None:
            return None
        self.unread = rest
        return body

    def act(self, kind, fields):
        if kind == "LOGIN":
            if len(fields["name"].encode()) > 32:
                bug("long-name")
                return 1
            Player.logins += 1
            if not Player.logins % 10:
                bug("wear")
            self.name = fields["name"]
        elif self.name is None:
            return 2
        elif kind == "MOVE" and fields["x"] < 0:
            bug("negative-x")
            return 3
        elif kind == "MOVE" and fields["y"] > 1000:
            bug("hang")
            return 200 if "bad-code" in PLANTED else 3
        elif kind == "SAY" and not fields["text"].isascii():
            bug("accent")
        elif kind == "BAG":
            self.size = fields["size"]
        elif kind == "PUT" and self.size == 0:
            bug("empty-bag")
            return 4
        elif kind == "PUT" and self.size > 255 and fields["slot"] > 255:
            bug("big-bag")
        return 0


def serve():
    listener, selector = (
        socket.create_server(("127.0.0.1", int(PORT)), backlog=1024),
        selectors.DefaultSelector(),
    )
    selector.register(listener, selectors.EVENT_READ)
    while True:
        for key, _ in selector.select():
            if key.fileobj is listener:
                client = listener.accept()[0]
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                selector.register(client, selectors.EVENT_READ, Player())
                continue
            try:
                data = key.fileobj.recv(1 << 17)
                key.fileobj.sendall(key.data.receive(data))
            except (ValueError, LookupError, TypeError, OSError, RecursionError, struct.error):
                data = b""
            if not data:
                selector.unregister(key.fileobj)
                key.fileobj.close()


if __name__ == "__main__":
    serve()
