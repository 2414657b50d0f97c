"""A small game on python-socketio. `game.js` is the same game, and any client plays with either server.

game.py server PARSER                   prints its port, and serves until it is stopped
game.py client PARSER URL TRANSPORTS    plays once, and prints what it was sent as JSON
"""

import asyncio
import contextlib
import json
import socket
import sys

import socketio
from aiohttp import web

MOVES = 4


async def serve(parser):
    server = socketio.AsyncServer(
        async_mode="aiohttp", serializer=parser, async_handlers=False, cors_allowed_origins="*"
    )

    @server.event
    async def join(sid, player):
        return {"name": player["name"], "seat": 1}

    @server.event
    async def move(sid, step):
        await server.emit("state", {"seq": step["seq"], "players": [{"x": step["dx"], "hp": 100}]}, to=sid)

    @server.event(namespace="/lobby")
    async def skin(sid, picture):
        await server.emit("wearing", (picture["name"], picture["png"]), to=sid, namespace="/lobby")

    @server.event
    async def leave(sid):
        await server.emit("bye", to=sid)

    application = web.Application()
    server.attach(application)
    runner = web.AppRunner(application)
    await runner.setup()
    listener = socket.create_server(("127.0.0.1", 0))
    await web.SockSite(runner, listener).start()
    print(listener.getsockname()[1], flush=True)
    await asyncio.Event().wait()


async def play(parser, url, transports):
    client = socketio.AsyncClient(serializer=parser, reconnection=False)
    heard, over = [], asyncio.Event()

    def hear(name, *args):
        heard.append([name, *args])
        if name == "bye":
            over.set()

    for namespace in ("/", "/lobby"):
        client.on("*", hear, namespace)
    await client.connect(url, transports=transports.split(","), namespaces=["/", "/lobby"], wait_timeout=20)
    hear("seated", await client.call("join", {"name": "ann"}, timeout=20))
    for seq in range(MOVES):
        await client.emit("move", {"seq": seq, "dx": 1})
        await asyncio.sleep(0.02)
    await client.emit("skin", {"name": "spots", "png": b"\x00\x1e\xff"}, "/lobby")
    await client.emit("leave")
    await asyncio.wait_for(over.wait(), 20)
    print(json.dumps(heard, default=bytes.hex), flush=True)
    # The server may leave the last poll unanswered, and the client would wait half a minute for it.
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(client.disconnect(), 0.5)


if __name__ == "__main__":
    asyncio.run({"server": serve, "client": play}[sys.argv[1]](*sys.argv[2:]))
