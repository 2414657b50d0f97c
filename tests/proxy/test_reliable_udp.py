"""The proxy between two real peers of ENet, KCP or RakNet, with a link that loses datagrams on each side."""

import random
import time
from contextlib import ExitStack, closing, contextmanager
from functools import partial

import pytest

import netcord
from analyzer.proxy.injection import inject
from analyzer.proxy.relay.rebuilding import Rebuilder
from analyzer.recordings.recorder import Recorder
from dissectors.carriers import built_in_carriers
from dissectors.toolkit.carrying.stack import Stack
from netcord import Event, Message, Protocol, Tag, Text, UInt
from tests.support.proxied import ProxyProcess
from tests.support.real_udp import PEERS, LossyLink, ProxiedLink, real_peer, run_until
from tests.support.relayed import Bench


class Chat(Message):
    kind = Tag(0x90)
    n = UInt(bits=16)
    text = Text(length=UInt(bits=16))


class Wave(Message, sender="client"):
    kind = Tag(0x91)
    hands = UInt(bits=8)


class Talk(Protocol):
    name = "talk"
    transports = {"enet": None, "kcp": None, "raknet": None}
    messages = [Chat, Wave]


def chat(n, text="hi"):
    return b"\x90" + n.to_bytes(2) + len(text).to_bytes(2) + text.encode()


class Game:
    def __init__(self, stack, peer, rules, loss, recording):
        self.bench = Bench(*rules, load=[Talk])
        if recording:
            self.bench.core.log.recorder = stack.enter_context(closing(Recorder(str(recording), print)))
        self.server = stack.enter_context(closing(peer()))
        self.far = stack.enter_context(closing(LossyLink(self.server.port, 0, random.Random(1))))
        self.proxy = stack.enter_context(closing(ProxiedLink(self.bench, self.far.port)))
        self.near = stack.enter_context(closing(LossyLink(self.proxy.port, 0, random.Random(2))))
        self.client = stack.enter_context(closing(peer(self.near.port)))
        self.until(lambda: self.client.connected)
        self.near.loss = self.far.loss = loss

    def until(self, condition):
        run_until(condition, self.client, self.near, self.proxy, self.far, self.server)

    def wait(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def expect(self, peer, payloads):
        self.until(lambda: len(peer.received) >= len(payloads) or self.client.left or self.server.left)
        assert peer.payloads() == payloads


@contextmanager
def playing(peer, *rules, loss=0, recording=None):
    with ExitStack() as stack:
        game = Game(stack, real_peer(peer) if isinstance(peer, str) else peer, rules, loss, recording)
        yield game
        game.bench.core.finish(time.time())


each_carrier = pytest.mark.parametrize("name", PEERS)
with_and_without_loss = pytest.mark.parametrize("loss", [0, 0.2])
LONG = "x" * 3000
RULES = (
    'set text = "edited" if n == 0',
    f'set text = "{LONG}" if n == 2',
    'set text = "" if n == 3',
    "drop if n == 5",
    "duplicate if n == 7",
    "delay 150ms if n == 9",
    'inject CHAT n=100 text="new" if n == 11',
    "hold if n == 13",
)
SENT = [chat(n, "y" * 1000 * (n == 4) + LONG * (n == 3)) for n in range(20)]
DELIVERED = [
    chat(0, "edited"),
    SENT[1],
    chat(2, LONG),
    chat(3, ""),
    SENT[4],
    *SENT[6:8],
    *SENT[7:12],
    chat(100, "new"),
    SENT[12],
    chat(13, "held"),
    *SENT[14:],
]


def act_on_both_directions(game):
    breakpoints = game.bench.core.breakpoints
    for sender, receiver in (game.client, game.server), (game.server, game.client):
        game.until(lambda sender=sender: sender.connected)
        began = time.monotonic()
        for payload in SENT:
            sender.send(payload)
        game.until(lambda receiver=receiver: SENT[9] in receiver.payloads())
        assert time.monotonic() - began >= 0.15
        game.until(breakpoints.held)
        game.expect(receiver, DELIVERED[: DELIVERED.index(SENT[12]) + 1])
        breakpoints.forward(breakpoints.held()[0].number, 'CHAT n=13 text="held"', time.time())
        game.expect(receiver, DELIVERED)
    assert not (game.client.left or game.server.left)
    assert [notice for notice in game.bench.notices if not notice.startswith("holding")] == []
    assert [event.findings for event in game.bench.events if event.findings] == []


@with_and_without_loss
@each_carrier
def test_each_action_changes_its_message_and_the_rest_arrive_once_and_in_order(name, loss, tmp_path):
    with playing(name, *RULES, loss=loss, recording=tmp_path / "game.pcapng") as game:
        act_on_both_directions(game)

    def told(records):
        return [
            (one["kind"], one.get("raw"), one.get("proxy", {}).get("raw"), one["findings"]) for one in records
        ]

    recorded = [event.record() for event in netcord.read(tmp_path / "game.pcapng", load=[Talk])]
    assert told(recorded) == told(Event(event).record() for event in game.bench.events)


@each_carrier
def test_the_general_path_delivers_the_same_as_the_short_one(name, monkeypatch):
    monkeypatch.setattr(Rebuilder, "is_plain", property(lambda _: False, lambda *_: None), raising=False)
    with playing(name, *RULES) as game:
        act_on_both_directions(game)


def test_enets_checksum_and_range_coder_are_found_unaided():
    with playing(partial(real_peer("enet"), compress=True, checksum=True), *RULES, loss=0.2) as game:
        act_on_both_directions(game)


@each_carrier
def test_with_no_rule_for_messages_every_datagram_passes_as_it_came(name):
    with playing(name, "delay 1ms") as game:
        for payload in SENT:
            game.client.send(payload)
        game.expect(game.server, SENT)
        game.server.send(chat(0))
        game.expect(game.client, [chat(0)])
        for end, first, second in (0, game.near, game.far), (1, game.far, game.near):
            sent, passed = ([data for at, data in link.seen if at == end] for link in (first, second))
            assert passed
            assert passed == sent[: len(passed)]


@with_and_without_loss
@each_carrier
def test_a_first_injection_takes_over_while_messages_are_on_their_way(name, loss):
    with playing(name, loss=loss) as game:
        payloads = [chat(n, "z" * 2000 * (n % 5 == 0)) for n in range(30)]
        for payload in payloads[:20]:
            game.client.send(payload)
        game.until(lambda: game.server.received)
        inject(game.bench.core, "CHAT n=100 text=hi", "server", None, time.time())
        for payload in payloads[20:]:
            game.client.send(payload)
        game.until(lambda: len(game.server.received) > len(payloads))
        got = game.server.payloads()
        got.remove(chat(100))
        assert got == payloads


@each_carrier
def test_what_no_rule_can_act_on_is_sent_first_and_still_shown(name):
    with playing(name, "set hands = 2", loss=0.2) as game:
        game.client.send(b"\x91\x01")
        game.expect(game.server, [b"\x91\x02"])
        for count, payload in enumerate(SENT[:6], 1):
            game.server.send(payload)
            game.expect(game.client, SENT[:count])
    assert [event.raw for event in game.bench.traffic] == [b"\x91\x01", *SENT[:6]]
    assert game.bench.traffic[-1].unit.passed


def test_an_injection_takes_the_channel_on_which_its_type_went_the_other_way():
    with playing("enet") as game:
        game.client.send(chat(0), 2)
        game.expect(game.server, [chat(0)])
        inject(game.bench.core, "CHAT n=1 text=hi", "client", None, time.time())
        game.until(lambda: game.client.received)
        assert game.client.received == [(2, chat(1))]


def test_a_late_message_holds_up_only_what_is_ordered_on_its_channel():
    with playing("enet", "hold if n == 0") as game:
        game.client.send(chat(0), 1)
        game.client.send(chat(1), 1, "unreliable")
        game.client.send(chat(2), 1, "unsequenced")
        game.client.send(chat(3), 2)
        game.expect(game.server, [chat(2), chat(3)])
        game.bench.core.breakpoints.forward(1, None, time.time())
        game.expect(game.server, [chat(2), chat(3), chat(0), chat(1)])
        assert [channel for channel, _ in game.server.received] == [1, 2, 1, 1]


@pytest.mark.parametrize("name", ["enet", "raknet"])
def test_every_way_of_sending_is_edited_and_keeps_its_way(name):
    with playing(name, "set n = n + 100") as game:
        modes = game.client.modes
        for n, mode in enumerate(modes):
            game.client.send(chat(n, LONG if mode == "fragments" else "hi"), 1, mode)
            game.until(lambda n=n: len(game.server.received) > n)
        assert [payload[2] for payload in game.server.payloads()] == [100 + n for n in range(len(modes))]
        assert ways(name, game.far) == ways(name, game.near)


def ways(name, link):
    stack = Stack([next(one() for one in built_in_carriers() if one.name == name)])
    units = [unit for end, data in link.seen for unit in stack.feed(end, data, 0)]
    return [(unit.type, unit.channel) for unit in units if unit.kind == "message"]


def test_a_peers_goodbye_waits_for_its_delayed_message_and_is_repeated():
    with playing("enet", "delay 200ms if n == 1") as game:
        game.client.send(chat(1))
        game.client.leave()
        game.until(lambda: game.client.left)
        game.until(lambda: game.server.received)
        game.far.loss = 1
        game.wait(0.1)
        game.far.loss = 0
        game.until(lambda: game.server.left)
        assert game.server.payloads() == [chat(1)]


@with_and_without_loss
@each_carrier
def test_close_delivers_the_message_and_then_says_goodbye_to_both(name, loss):
    with playing(name, "close if n == 1", loss=loss) as game:
        for n in range(3):
            game.client.send(chat(n, LONG))
        game.until(lambda: game.proxy.is_done and len(game.server.received) >= 2)
        game.until(lambda: name == "kcp" or (game.client.left and game.server.left))
        assert game.server.payloads() == [chat(0, LONG), chat(1, LONG)]
        assert game.bench.notices == []


@each_carrier
def test_the_command_edits_a_game_with_no_declaration_on_a_link_that_it_makes_lossy(name):
    rules = ["--rule", 'set text = "edited" if n == 0', "--rule", "drop chance 20%"]
    payloads = [b'{"type":"chat","n":%d,"text":"hi"}' % n for n in range(30)]
    with ExitStack() as stack:
        server = stack.enter_context(closing(real_peer(name)()))
        proxy = stack.enter_context(ProxyProcess([f"{name}://127.0.0.1:{server.port}"], *rules))
        client = stack.enter_context(closing(PEERS[name](proxy.address[1])))
        run_until(lambda: client.connected, client, server)
        for payload in payloads:
            client.send(payload)
        run_until(lambda: len(server.received) >= len(payloads), client, server)
        assert server.payloads() == [payloads[0].replace(b"hi", b"edited"), *payloads[1:]]
        shown = [record for record in proxy.stop() if record["kind"] == "message"]
    assert [(one["protocol"], one["layers"], one["fields"]["n"]) for one in shown] == [
        ("json", [name], n) for n in range(30)
    ]
