"""The viewer on a real proxy, with both peers played by the test."""

import contextlib
import re
import socket
import time
from functools import partial

import pytest

from analyzer.proxy.plan import Plan, Route, RuleSet
from analyzer.proxy.service import Service
from analyzer.sessions.choices import Decoding
from analyzer.viewer import outbox, proxy_screen
from analyzer.viewer.dialogs.composer import complete_message
from analyzer.viewer.launch import opened
from analyzer.viewer.remote import relay
from tests.support.viewing import PATIENCE, driving, piloted

BALL = bytes.fromhex("82 00 01 00 00 05 ff fd")
BAT = bytes.fromhex("41 00 00 05")


@contextlib.asynccontextmanager
async def proxying(*rules, protocol="pong", size=(160, 50)):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(PATIENCE)
        decoding = Decoding(protocol)
        plan = Plan([Route.parse("0", f"127.0.0.1:{listener.getsockname()[1]}")], decoding, RuleSet(rules))
        viewer = opened(partial(relay, partial(Service, plan)), decoding, "", live=True)
        async with driving(viewer, size) as user:
            port = int(user.browser.notices[-1].rpartition(":")[2])
            with (
                socket.create_connection(("127.0.0.1", port), PATIENCE) as client,
                listener.accept()[0] as server,
            ):
                server.settimeout(PATIENCE)
                yield user, client, server


def receive(peer, size):
    data = b""
    while len(data) < size and (more := peer.recv(size - len(data))):
        data += more
    return data


@piloted
async def test_a_held_message_is_edited_and_forwarded_with_its_other_bits():
    async with proxying("hold if type == BALL_UPDATE") as (user, client, server):
        client.sendall(bytes.fromhex("86 00 01 00 00 05 ff fd") + BAT)
        await user.sees("BALL_UPDATE from the client")
        await user.press("down", *"2000", "enter")
        await user.sees("2000")
        assert user.main.remote.standing.held == 1
        await user.press("ctrl+u", "3", "enter")
        await user.until(lambda: user.app.screen is user.main)
        assert receive(server, 12) == bytes.fromhex("86 00 00 03 00 05 ff fd") + BAT
        await user.sees("what the server was told", user.main.game)


@piloted
async def test_held_messages_are_dropped_put_off_and_all_let_go():
    async with proxying("hold if type == BAT_UPDATE", size=(80, 24)) as (user, client, server):
        client.sendall(BAT + bytes.fromhex("41 01 00 00 41 02 00 00"))
        await user.sees("3 held")
        await user.press("ctrl+d")
        await user.sees("257")
        await user.press("escape")
        await user.sees("2 held: press h")
        assert user.app.screen is user.main
        await user.press("h")
        await user.click("rule off")
        await user.until(lambda: user.app.screen is user.main)
        client.sendall(BAT)
        assert receive(server, 12) == bytes.fromhex("41 01 00 00 41 02 00 00") + BAT


@piloted
async def test_held_text_stays_text_and_needs_no_quotes():
    async with proxying("hold if type == MISS", protocol="sppbtp") as (user, client, server):
        client.sendall(b"MISS [/oops]\x1b[2J\r\n")
        await user.sees("MISS from the client")
        assert '"[/oops]\\u001b[2J"' in user.text(user.app.screen.query_one("FieldForm"))
        await user.enter("[good shot]")
        await user.until(lambda: user.app.screen is user.main)
        assert receive(server, 18) == b"MISS [good shot]\r\n"


@piloted
async def test_a_message_is_composed_and_another_is_sent_again():
    async with proxying() as (user, client, server):
        client.sendall(BALL)
        await user.sees("x=512")
        await user.press("a")
        await user.sees("Sent 8 bytes to the server")
        assert receive(server, 16) == BALL * 2
        await user.press("i")
        await user.sees("to the client")
        await user.press("down", "ctrl+u", *"bat", "tab", "space", "p", "tab", "1", "enter")
        await user.sees("needs a value for velocity")
        await user.enter("BAT_UPDATE position=1 velocity=-1")
        await user.sees("Sent 4 bytes to the client")
        assert receive(client, 4) == bytes.fromhex("40 01 ff ff")


@piloted
async def test_rules_are_added_counted_switched_off_and_removed():
    async with proxying(size=(80, 24)) as (user, client, server):
        await user.press("r")
        await user.enter("set vz = 1")
        await user.sees("there is no field vz")
        await user.enter("set velocity = 9")
        await user.sees("0 hits  set velocity = 9")
        client.sendall(BAT * 2)
        assert receive(server, 8) == bytes.fromhex("41 00 00 09") * 2
        await user.sees("2 hits")
        await user.click("[on]")
        await user.sees("[off]")
        client.sendall(BAT)
        assert receive(server, 4) == BAT
        await user.press("ctrl+d")
        await user.sees("There are no rules")
        await user.press("escape")
        await user.sees("‹set velocity=5 → 9›", user.main.messages)


@piloted
async def test_the_list_follows_the_traffic_until_the_user_moves():
    async with proxying() as (user, client, _):
        client.sendall(BAT * 80 + BALL)
        await user.sees("x: 512", user.main.fields)
        await user.press("up")
        client.sendall(BAT * 80 + bytes.fromhex("80 07 01 00 00 05 ff fd"))
        await user.sees("163 events")
        assert user.browser.event.no == 81
        await user.press("end")
        await user.sees("x: 7", user.main.fields)
        await user.sees("● live")


@piloted
async def test_the_relay_goes_on_while_the_viewer_takes_nothing(monkeypatch):
    monkeypatch.setattr(outbox, "WAITING_EVENTS", 100)
    async with proxying("drop if position == 1") as (user, client, server):
        # Nothing here awaits, so the viewer stands still until all has been relayed.
        for _ in range(8):
            client.sendall(BAT * 2000)
            assert receive(server, 8000) == BAT * 2000
        await user.press("f")
        await user.enter("kind == skipped")
        await user.sees("couldn't keep up", user.main.messages)


def test_a_message_completes_by_type_field_and_name():
    panic = [Decoding().registry()["panic"]]
    assert complete_message("ac", panic) == ["ACTION"]
    assert complete_message("ACTION player_id=1 p", panic) == ["piece_id="]
    assert complete_message("ACTION direction=no", panic)[-1] == "north"


@piloted
async def test_a_held_message_is_edited_in_hex_and_is_listed_as_released():
    async with proxying("hold if type == BAT_UPDATE") as (user, client, server):
        client.sendall(BAT)
        await user.sees("BAT_UPDATE from the client")
        await user.press("ctrl+t")
        await user.sees("41 00 00 05")
        await user.press("end", "backspace", "9")
        await user.sees("4 bytes: BAT_UPDATE position=256 velocity=9")
        await user.press("enter")
        await user.sees("‹released›", user.main.messages)
        assert receive(server, 4) == bytes.fromhex("41 00 00 09")
        assert not {"proxy", "inject"} & set(re.findall(r"\w+", user.text(user.main.messages)))


@pytest.mark.parametrize(("key", "least"), [("L", 0.5), ("O", 3)])
@piloted
async def test_a_key_makes_the_traffic_late_for_a_while(key, least, monkeypatch):
    monkeypatch.setattr(proxy_screen, "TROUBLE_SECONDS", 4)
    async with proxying() as (user, client, server):
        await user.press(key)
        await user.until(lambda: len(user.main.remote.standing.rules) == (1 if key == "L" else 3))
        start = time.monotonic()
        client.sendall(BAT)
        assert receive(server, 4) == BAT
        assert time.monotonic() - start >= least
        await user.until(lambda: not user.main.remote.standing.rules)
        await user.press("v")
        await user.sees("so far:")
