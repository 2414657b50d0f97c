import contextlib
import pickle
import random

import pytest

from dissectors.godot import Godot3
from dissectors.toolkit import Data, EncodeError, Message, leaves
from tests.support.godot_wire import Connection, delta, floats, simplify, spawn, string, sync, u32, vector2

CLIENT = 77_000
BY_PATH = 1 << 31
CHAT = b"\x00\x01\x02\x02" + string("hi") + b"\x42\x05\x00"
UNCACHED = b"\x20" + u32(BY_PATH | 19) + b"\x02\x01" + string("hi") + b"Arena\0"
CHAT3 = u32(CLIENT, 1) + b"\x00" + u32(BY_PATH | 23) + b"chat\0\x01" + string("hi") + b"Arena\0"
SPAWN = spawn(1, "7", 1, [2], vector2(1, 2) + b"\x02\x64")
CUSTOM = spawn(1, "8", 3, [], u32(12) + string("orc") + b"\x81", scene=255)
SYNC = sync((2, string("a") + b"\x81"), (9, vector2(3, 4)))


def shown(piece):
    assert not piece.faults
    return piece.type, piece.fields


def rules(piece):
    return [fault.rule.name for fault in piece.faults]


def test_path_ids_belong_to_their_sender():
    game = Connection()
    game.client(simplify(1, "Arena"))
    game.server(simplify(1, "Lobby"))
    game.server(b"\x07\x03" + u32(55) + simplify(1, "Shop"))
    assert shown(game.client(CHAT)) == ("rpc_2", {"node": "Arena", "args": ["hi", 5]})
    assert game.server(CHAT).fields["node"] == "Lobby"
    relayed = game.server(b"\x07\x03" + u32(55) + CHAT)
    assert relayed.fields == {"node": "Shop", "args": ["hi", 5], "from_peer": 55}
    sent = game.client(b"\x07\x03" + u32(-55) + CHAT)
    assert sent.fields == {"node": "Arena", "args": ["hi", 5], "to_peer": -55}


def test_a_message_keeps_its_names_after_the_id_is_reused_and_through_pickling():
    game = Connection()
    game.client(simplify(1, "Arena"))
    message = game.client(CHAT)
    game.client(simplify(1, "Other"))
    assert message.edit({"args[1]": 6}).fields["node"] == "Arena"
    assert pickle.loads(pickle.dumps(message.codec)).read(CHAT).fields == message.fields


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (b"\x80\x01\x02", ("rpc_2", {"node": 1, "args": []})),
        (b"\xd0\x01\x01\x02\x80ab", ("rpc_32770", {"node": 257, "args": [b"ab"]})),
        (UNCACHED, ("rpc_2", {"node": "Arena", "args": ["hi"]})),
        (b"\x02\x01" + u32(3), ("CONFIRM_PATH", {"valid": True, "id": 3})),
        (b"\x02\x01Map\0", ("CONFIRM_PATH", {"valid": True, "node": "Map"})),
        (b"\x03ab", ("send_bytes", {"args": [b"ab"]})),
        (b"\x07\x00key", ("AUTH", {"data": b"key"})),
        (b"\x07\x02" + u32(55), ("DEL_PEER", {"peer": 55})),
        (CUSTOM, ("SPAWN", {"name": "8", "spawner": 1, "args": ["orc"], "id": 3, "values": [True]})),
        (delta(2, 5, b"\x01\x81"), ("DELTA", {"nodes": [{"node": 2, "indexes": [0, 2], "values": [0, 1]}]})),
    ],
)
def test_godot_4_commands(payload, expected):
    assert shown(Connection().server(payload)) == expected


def test_only_the_first_four_bytes_on_websocket_are_the_id():
    game = Connection(transport="websocket")
    assert shown(game.server(b"\x80\x01\x02\x03")) == ("PEER_ID", {"peer": 0x03020180})
    assert game.server(b"\x80\x01\x02\x03").type == "rpc_2"


def test_godot_3_on_websocket():
    game = Connection(3, "websocket")
    assert shown(game.server(b"\x03" + u32(1, 0, CLIENT))) == ("PEER_ID", {"peer": CLIENT})
    assert game.build("client", "chat", node="Arena", args=["hi"]).raw == b"\0" + CHAT3
    assert shown(game.client(b"\0" + CHAT3)) == ("chat", {"node": "Arena", "args": ["hi"]})


def test_godot_3_1_has_flags_in_its_header():
    game, old = Connection(3), CHAT3[:8] + u32(2) + CHAT3[8:]
    assert shown(message := game.client(old)) == ("chat", {"node": "Arena", "args": ["hi"]})
    assert message.edit({"args[0]": "ho"}).raw == old.replace(b"hi", b"ho")
    assert game.build("client", "chat", args=["hi"]).raw == CHAT3[:8] + u32(1) + CHAT3[8:]


def test_godot_3_finds_a_relayed_path_that_only_the_server_was_told():
    protocol = Godot3()
    old, new = Connection(protocol=protocol), Connection(protocol=protocol)
    old.client(u32(CLIENT, 1) + b"\x02" + u32(4) + b"Arena\0")
    message = new.server(u32(CLIENT, 0) + b"\x01" + u32(4) + b"hp\0" + u32(2, 9))
    assert shown(message) == ("hp", {"node": "Arena", "args": [9], "rset": True, "from_peer": CLIENT})


@pytest.mark.parametrize(
    ("payload", "rule"),
    [
        (CHAT[:-1], "syntax"),
        (b"\x20" + u32(BY_PATH | 99) + b"\x02\x00", "syntax"),
        (delta(2, 3, b"\x01"), "syntax"),
        (b"\x06\x00\x00" + u32(2, 99), "syntax"),
        (b"\x07\x09" + u32(5), "syntax"),
        (CHAT + b"x", "unread-bytes"),
        (b"\x02\x00" + u32(3), "rpc-checksum"),
    ],
)
def test_faults(payload, rule):
    assert rules(Connection().client(payload)) == [rule]


@pytest.mark.parametrize(
    ("version", "payload", "changes", "edited"),
    [
        (4, CHAT, {"args[1]": 6}, CHAT[:-2] + b"\x06\x00"),
        (4, CHAT, {"args[1]": 70_000}, CHAT[:-3] + b"\x82" + u32(70_000)),
        (4, CHAT, {"args": []}, b"\x80\x01\x02"),
        (4, CHAT, {"args": [b""]}, b"\x00\x01\x02\x01" + u32(29, 0)),
        (4, CHAT, {"to_peer": 9}, b"\x07\x03" + u32(9) + CHAT),
        (4, CHAT, {"node": "A"}, b"\x20" + u32(BY_PATH | 22) + CHAT[2:] + b"A\0"),
        (4, b"\x80\x01\x02ab", {"args[0]": b"xyz"}, b"\x80\x01\x02xyz"),
        (
            4,
            b"\x07\x03" + u32(9) + UNCACHED,
            {"args[0]": "hello"},
            b"\x07\x03" + u32(9) + b"\x20" + u32(BY_PATH | 23) + b"\x02\x01" + string("hello") + b"Arena\0",
        ),
        (
            4,
            SYNC,
            {"nodes[0].values[0]": "longer"},
            sync((2, string("longer") + b"\x81"), (9, vector2(3, 4))),
        ),
        (4, SPAWN, {"name": "Bob"}, spawn(1, "Bob", 1, [2], vector2(1, 2) + b"\x02\x64")),
        (4, CUSTOM, {"args[0]": 1}, spawn(1, "8", 3, [], u32(2) + b"\x02\x01\x81", scene=255)),
        (
            3,
            CHAT3,
            {"args[0]": "hello", "to_peer": 0},
            u32(CLIENT, 0) + b"\x00" + u32(BY_PATH | 27) + b"chat\0\x01" + string("hello") + b"Arena\0",
        ),
    ],
    ids=range(12),
)
def test_an_edit_mends_sizes_and_offsets_and_keeps_the_rest(version, payload, changes, edited):
    assert Connection(version).client(payload).edit(changes).raw == edited


@pytest.mark.parametrize(
    ("payload", "changes", "reason"),
    [
        (CHAT, {"colour": 1}, "rpc_2 has no colour"),
        (CHAT, {"from_peer": 1}, "from the client has no from_peer"),
        (CHAT, {"node": 1.5}, "node takes a path"),
        (SYNC, {"nodes[0].values": []}, r"nodes\[0\].values of a SYNC can't be changed"),
        (SYNC, {"tick": -1}, "tick takes 0 to 65535"),
    ],
)
def test_an_edit_that_the_wire_cannot_carry_is_refused(payload, changes, reason):
    with pytest.raises(EncodeError, match=reason):
        Connection().client(payload).edit(changes)


def test_a_new_message_takes_its_types_from_the_last_of_its_sort():
    game = Connection()
    for payload in (
        simplify(1, "Arena"),
        b"\x00\x01\x03\x01" + vector2(1, 2),
        SPAWN,
        sync((2, vector2(1, 2))),
    ):
        game.server(payload)
    call = b"\x20" + u32(BY_PATH | 19) + b"\x03\x01" + vector2(5, 6) + b"Arena\0"
    assert game.build("server", "rpc_3", args=[[5, 6]]).raw == call
    state = game.build("server", "SYNC", nodes=[{"node": "7", "values": [[5, 6]]}])
    assert state.raw == b"\x06\x0a\x00" + u32(2, 12) + vector2(5, 6)
    assert game.build("server", "DESPAWN", name="7").raw == b"\x05" + u32(1)
    chosen = game.build("server", "rpc_0", node=1, args=[{"Color": [1, 0, 0, 1]}])
    assert chosen.raw == b"\x00\x01\x00\x01" + u32(20) + floats(1, 0, 0, 1)
    with pytest.raises(EncodeError, match=r"--load project\.godot"):
        game.build("server", "chat", node="Arena")


def test_despawned_nodes_do_not_crowd_out_a_path(monkeypatch):
    monkeypatch.setattr("dissectors.godot.memory.MAX_NAMES", 1000)
    game = Connection()
    game.server(simplify(2, "Arena"))
    for number in range(0, 2000, 2):
        game.server(spawn(1, "Bullet", number, [number + 1]))
        game.server(b"\x05" + u32(number))
    assert game.server(b"\x80\x02\x00").fields["node"] == "Arena"
    assert [one["node"] for one in game.server(sync((1, b"\x01"), (1999, b"\x01"))).fields["nodes"]] == [
        1,
        "Bullet",
    ]


SEEDS = {
    4: [simplify(1, "A"), CHAT, UNCACHED, SPAWN, CUSTOM, SYNC, delta(2, 1, u32(27, 1, 2, 1, 28, 1, 0))],
    3: [CHAT3, u32(0, 9), u32(9, 0) + b"\x01" + u32(1) + b"hp\0" + u32(23, 1, 2, 97)],
}


@pytest.mark.parametrize("version", [3, 4])
def test_damaged_packets_are_read_shown_and_edited_without_an_exception(version):
    chance, game, decoded = random.Random(version), Connection(version), 0
    for _ in range(2500):
        data = bytearray(chance.choice(SEEDS[version]))
        for _ in range(chance.randint(0, 2)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 1, 4])] = [
                chance.choice([chance.randrange(40), 0x80, 255])
            ]
        piece = game.server(bytes(data))
        assert isinstance(piece, Message | Data)
        assert piece.raw == data
        if isinstance(piece, Message):
            decoded += 1
            assert sum(span.bits for span in piece.spans() if not span.depth) == 8 * len(data)
            assert piece.codec.edit(piece, piece.fields) == data
            path, _ = chance.choice(list(leaves(piece.fields)))
            with contextlib.suppress(EncodeError):
                edited = piece.edit({path: chance.choice(piece.boundaries(path))})
                assert set(rules(edited)) <= {*rules(piece), "rpc-checksum"}
            with contextlib.suppress(EncodeError):
                game.build("server", piece.type, **piece.fields)
    assert decoded > 1000
