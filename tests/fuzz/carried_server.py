"""`carried_server.py CARRIER PORT`: the server of tests/replay/test_carriers.py on a real library.

It aborts at a move whose number is negative, once a client has logged in.
"""

import contextlib
import json
import os
import socket
import sys
import time

carrier, port = sys.argv[1], int(sys.argv[2])
has_logged_in = set()


def answer(client, payload):
    with contextlib.suppress(ValueError, LookupError, TypeError):
        message = json.loads(payload)
        if message["type"] == "login":
            has_logged_in.add(client)
            return b'{"type":"welcome"}'
        if client in has_logged_in and message["type"] == "move" and type(message["n"]) is int:
            if message["n"] < 0:
                os.abort()
            return b'{"type":"move"}'
    return b'{"type":"error"}'


if carrier == "websocket":
    from websockets.exceptions import ConnectionClosed
    from websockets.sync.server import serve

    def talk(peer):
        with contextlib.suppress(ConnectionClosed):
            for payload in peer:
                peer.send(answer(peer, payload))

    serve(talk, "127.0.0.1", port, close_timeout=0.1).serve_forever()
elif carrier == "udp":
    bound = socket.socket(type=socket.SOCK_DGRAM)
    bound.bind(("127.0.0.1", port))
    while True:
        data, sender = bound.recvfrom(1 << 16)
        bound.sendto(answer(sender, data), sender)
else:
    from tests.support.real_udp import EnetPeer

    server, clients = EnetPeer(listen=port), 0
    while True:
        server.poll()
        received, server.received = server.received, []
        for _, data in received if not server.left else ():
            server.send(answer(clients, data))
        clients, server.left = clients + server.left, False
        time.sleep(0.0005)
