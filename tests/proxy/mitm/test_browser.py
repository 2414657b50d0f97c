"""Chromium loads a page and plays wspong through the proxy, which moves the ball."""

import queue

import cbor2
import pytest

from tests.support.browser import chromium, needs_chromium
from tests.support.intercepted import proxy, websocket_server

PAGE = """<!doctype html><title>wspong</title><script>
const game = new WebSocket(`wss://${location.host}/`), heard = [];
game.binaryType = "arraybuffer";
game.onopen = () => game.send(new Uint8Array([0x83, 3, 0x63, 0x73, 0x61, 0x6d, 1]));
game.onmessage = (event) => {
  heard.push([...new Uint8Array(event.data)]);
  if (heard.length == 2) game.send(new Uint8Array([0x82, 1, 0]));
};
var outcome;
game.onclose = (event) => { outcome = {heard, code: event.code}; };
</script>"""
LOCAL_ONLY = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"
RULES = ["set ball_x = 0.125 if type == POSITION_UPDATE", "set left_movement = -1 if type == LOCAL_INPUT"]


def serve_page(peer, request):
    if "Upgrade" not in request.headers:
        response = peer.respond(200, PAGE)
        del response.headers["Content-Type"]
        response.headers["Content-Type"] = "text/html"
        return response
    return None


@needs_chromium
@pytest.mark.parametrize("socks", [False, True], ids=["wss", "socks"])
def test_chromium_plays_wspong_with_a_field_rewritten_each_way(folder, identity, socks):
    inputs = queue.Queue()

    def play(peer):
        inputs.put(cbor2.loads(peer.recv()))
        peer.send(cbor2.dumps([1_766_000_000_000]))
        peer.send(cbor2.dumps([0, 0.5, 0.5, 0.625, 0.25]))
        inputs.put(cbor2.loads(peer.recv()))
        peer.close(4000)

    with (
        websocket_server(play, identity.context(), process_request=serve_page) as port,
        proxy(folder, None if socks else f"wss://localhost:{port}", rules=RULES, ca=identity.file) as running,
    ):
        # No name but localhost resolves, so that nothing Chromium asks for by itself leaves the machine.
        flags = [running.service.banner[2].partition(": ")[2], LOCAL_ONLY]
        if socks:
            # Later entries win: loopback goes through the proxy, and nothing else does.
            flags += [
                f"--proxy-server=socks5://127.0.0.1:{running.port}",
                "--proxy-bypass-list=*;<-loopback>",
            ]
        with chromium(*flags) as browser:
            page = browser.new_page()
            page.goto(f"https://localhost:{port if socks else running.port}/")
            outcome = page.wait_for_function("outcome").json_value()
    assert cbor2.loads(bytes(outcome["heard"][1])) == [0, 0.5, 0.5, 0.125, 0.25]
    assert outcome["code"] == 4000
    assert [inputs.get_nowait(), inputs.get_nowait()] == [[3, "sam", 1], [-1, 0]]
    types = [event.type for event in running.events if event.message]
    assert types == ["HELLO", "LOCAL_GAME_START", "POSITION_UPDATE", "LOCAL_INPUT"]
