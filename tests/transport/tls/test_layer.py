import random
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from analyzer.transport.tls.keylog import KeyLog
from analyzer.transport.tls.layer import MAX_UNREAD_RECORDS, TlsLayer
from analyzer.transport.tls.plaintext import Gap
from analyzer.transport.tls.records import looks_like_tls
from tests.support.paths import ROOT
from tests.support.tls_sessions import Conversation, decrypt
from tests.support.websocket_frames import SPLITS

GCM = "ECDHE-ECDSA-AES128-GCM-SHA256"
SUITES = [None, GCM, "ECDHE-ECDSA-AES256-GCM-SHA384", "ECDHE-ECDSA-CHACHA20-POLY1305"]
NO_ENCRYPT_THEN_MAC = 1 << 19  # An OpenSSL option for which Python has no name.
UPDATES = [b"update %03d" % number for number in range(100)]
SAID = [[b"hello"], UPDATES]


def play(conversation):
    return conversation.say(0, b"hello").say(1, *UPDATES)


@pytest.fixture(scope="module", params=SUITES)
def game(request, tmp_path_factory):
    return play(Conversation(tmp_path_factory.mktemp("tls"), request.param))


@pytest.mark.parametrize("how", SPLITS)
def test_both_directions_decrypt_however_they_are_cut(game, how):
    layer = TlsLayer(game.keys())
    assert decrypt(layer, game.chunks, how) == SAID
    assert (layer.client_end, layer.server_name, layer.locked) == (0, "game.test", None)
    assert layer.version == game.peers[0].version().replace("v", " ")


def test_the_client_may_be_either_end(game):
    layer = TlsLayer(game.keys())
    assert decrypt(layer, [(1 - end, data) for end, data in game.chunks]) == SAID[::-1]
    assert layer.client_end == 1


@pytest.mark.parametrize("suite", [None, GCM])
def test_a_resumed_session_with_full_records_decrypts(tmp_path, suite):
    talk = play(Conversation(tmp_path, suite))
    talk.connect(talk.peers[0].session)
    assert talk.peers[0].session_reused
    talk.say(0, bytes(40_000))
    assert b"".join(decrypt(TlsLayer(talk.keys()), talk.chunks)[0]) == bytes(40_000)


@pytest.mark.parametrize("suite", ["AES128-SHA", "AES256-SHA", "AES128-SHA256", "AES256-SHA384"])
@pytest.mark.parametrize("encrypt_then_mac", [False, True])
def test_cbc_suites_decrypt_and_get_over_a_lost_record(tmp_path, suite, encrypt_then_mac):
    talk = play(
        Conversation(tmp_path, f"ECDHE-ECDSA-{suite}", options=0 if encrypt_then_mac else NO_ENCRYPT_THEN_MAC)
    )
    chunks = [*talk.chunks[:-2], (1, len(talk.chunks[-2][1])), talk.chunks[-1]]
    client, (*before, gap, last) = decrypt(TlsLayer(talk.keys()), chunks)
    assert (client, before, last) == ([b"hello"], UPDATES[:-2], UPDATES[-1])
    assert 10 <= gap.length < 10 + 16


def test_a_hello_retry_request_is_followed(tmp_path):
    talk = play(Conversation(tmp_path, curve="secp521r1"))
    assert bytes.fromhex("cf21ad74e59a6111") in talk.chunks[1][1]
    assert decrypt(TlsLayer(talk.keys()), talk.chunks) == SAID


def test_a_hello_spread_over_records_is_joined(game):
    hello = game.chunks[0][1][5:]
    pieces = (hello[at : at + 3] for at in range(0, len(hello), 3))
    spread = b"".join(b"\x16\x03\x01" + len(piece).to_bytes(2) + piece for piece in pieces)
    assert decrypt(TlsLayer(game.keys()), [(0, spread), *game.chunks[1:]]) == SAID


@pytest.mark.parametrize("count", [1, 60])
def test_lost_records_are_a_gap_of_their_plaintext(game, count):
    before, lost, after = game.chunks[:-90], game.chunks[-90 : count - 90], game.chunks[count - 90 :]
    pieces = decrypt(TlsLayer(game.keys()), [*before, (1, sum(len(data) for _, data in lost)), *after])
    assert pieces[1] == [*UPDATES[:10], Gap(10 * count), *UPDATES[10 + count :]]


@pytest.mark.parametrize(("start", "length"), [(0, 3), (2, 9), (8, 4), (20, 1)])
def test_a_gap_inside_a_record_costs_only_that_record(game, start, length):
    record = game.chunks[-2][1]
    damaged = [(1, record[:start]), (1, length), (1, record[start + length :])]
    pieces = decrypt(TlsLayer(game.keys()), [*game.chunks[:-2], *damaged, game.chunks[-1]])
    assert pieces[1] == [*UPDATES[:-2], Gap(10), UPDATES[-1]]


def test_a_damaged_record_is_noted_and_passed(game):
    damaged = game.chunks[-2][1][:-4] + b"oops"
    pieces = decrypt(TlsLayer(game.keys()), [*game.chunks[:-2], (1, damaged), game.chunks[-1]])
    assert pieces[1][-3:] == ["tls.unreadable", Gap(10), UPDATES[-1]]


def test_a_record_cut_by_the_end_is_a_gap(game):
    pieces = decrypt(TlsLayer(game.keys()), [*game.chunks[:-1], (1, game.chunks[-1][1][:-3])])
    assert pieces[1][-2:] == [UPDATES[-2], Gap(7)]


def test_losing_the_clients_finished_loses_no_plaintext(game):
    chunks = list(game.chunks)
    chunks[2] = (0, len(chunks[2][1]))
    assert decrypt(TlsLayer(game.keys()), chunks) == SAID


def test_the_servers_direction_alone_finds_its_session(game):
    keys = game.keys()
    for number in range(5):
        for label in (b"CLIENT_RANDOM", b"SERVER_TRAFFIC_SECRET_0"):
            keys.add(b"%s %064x %096x" % (label, number, number))
    assert decrypt(TlsLayer(keys), [chunk for chunk in game.chunks if chunk[0] == 1]) == [[], UPDATES]


def test_the_clients_direction_alone_decrypts_only_in_1_3(game):
    layer = TlsLayer(game.keys())
    pieces = decrypt(layer, [chunk for chunk in game.chunks if chunk[0] == 0])
    assert pieces[0] == ([b"hello"] if game.peers[0].version() == "TLSv1.3" else ["tls.no-handshake"])


def test_traffic_secrets_are_enough(tmp_path):
    talk = play(Conversation(tmp_path))
    assert decrypt(TlsLayer(talk.keys(b"SECRET_0")), talk.chunks) == SAID
    assert decrypt(TlsLayer(talk.keys(b"SERVER_TRAFFIC")), talk.chunks) == [["tls.no-key"], UPDATES]


def test_secrets_that_are_logged_late_are_waited_for(game, tmp_path):
    keys, path = KeyLog(), tmp_path / "live.log"
    keys.watch(path)
    layer = TlsLayer(keys)
    assert [piece for end, data in game.chunks[:-99] for piece in layer.feed(end, data)] == []
    path.write_bytes(game.keylog.read_bytes())
    assert decrypt(layer, game.chunks[-99:]) == SAID


def lock(keys, chunks):
    """The reason and the note, which must come before the streams end."""
    layer = TlsLayer(keys)
    (fault,) = (piece for end, data in chunks for piece in layer.feed(end, data))
    return layer.locked, fault


def test_without_keys_it_locks_during_the_handshake_and_says_how_to_get_them(game):
    reason, fault = lock(KeyLog(), game.chunks[:3])
    assert (reason, fault.rule.name) == ("no key for this session", "tls.no-key")
    assert "SSLKEYLOGFILE" in fault.text


def test_a_file_without_the_session_is_waited_on_for_a_bounded_time(game, tmp_path):
    keys, path = KeyLog(), tmp_path / "other.log"
    path.write_bytes(b"CLIENT_RANDOM %064x %096x" % (7, 7))
    keys.load(path)
    assert lock(keys, game.chunks[: MAX_UNREAD_RECORDS + 6])[0] == "no key for this session"
    assert decrypt(TlsLayer(keys), game.chunks[:4])[0] == ["tls.no-key"]


def test_a_wrong_key_is_named(game):
    keys = KeyLog()
    keys.add(b"\n".join(line[:-8] + b"0" * 8 for line in game.keylog.read_bytes().splitlines()))
    assert lock(keys, game.chunks[:4])[0] == "wrong key for this session"


def test_a_flow_joined_midway_lacks_its_handshake(game):
    assert lock(game.keys(), game.chunks[-1:])[0] == "the handshake isn't in the capture"


def test_an_unsupported_suite_is_named(tmp_path):
    talk = Conversation(tmp_path, "ECDHE-ECDSA-AES128-CCM")
    assert "TLS_ECDHE_ECDSA_WITH_AES_128_CCM" in lock(talk.keys(), talk.chunks)[0]


def test_a_fatal_alert_is_noted_and_an_orderly_one_is_not():
    assert "unknown_ca" in TlsLayer(KeyLog()).feed(0, bytes.fromhex("15030300020230"))[0].text
    assert TlsLayer(KeyLog()).feed(0, bytes.fromhex("15030300020100")) == []


@given(st.integers(0, 2**32))
def test_damage_never_gives_plaintext_that_was_not_sent(game, seed):
    chance, chunks = random.Random(seed), game.chunks[:12]
    for _ in range(chance.randint(1, 4)):
        end, data = chunks[index := chance.randrange(len(chunks))]
        if isinstance(data, bytes):
            at = chance.randrange(min(len(data), chance.choice([12, 120, 9999])) + 1)
            noise = chance.choice([chance.randbytes(3), chance.randint(0, 99), data])
            chunks[index : index + 1] = [
                (end, data[:at]),
                (end, noise),
                (end, data[at + chance.randint(0, 3) :]),
            ]
    for side, said in zip(decrypt(TlsLayer(game.keys()), chunks), SAID, strict=True):
        texts = [piece for piece in side if isinstance(piece, bytes)]
        assert texts == [text for text in said if text in texts]


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(20, 23), st.integers(1, 2), st.binary(max_size=90))))
def test_random_records_give_no_plaintext(game, records):
    chunks = []
    for end, kind, hello, noise in records:
        body = bytes([hello]) + (len(noise) + 2).to_bytes(3) + b"\3\3" + noise
        chunks.append((end, bytes([kind, 3, 3]) + len(body).to_bytes(2) + body))
    assert not any(
        isinstance(piece, bytes) for side in decrypt(TlsLayer(game.keys()), chunks) for piece in side
    )


def test_any_record_boundary_looks_like_tls(game):
    for _, data in game.chunks:
        assert [looks_like_tls(data[:size]) for size in (0, 1, 4, 5, len(data))] == [None] * 3 + [True] * 2


@pytest.mark.parametrize("start", ["00", "47", "1604", "170303ff", "1703030001", "1403030001 01 99"])
def test_other_bytes_do_not_look_like_tls(start):
    assert looks_like_tls(bytes.fromhex(start)) is False


def test_cryptography_is_not_imported_without_keys(game):
    script = (
        "import sys; from analyzer.transport.tls.layer import *; layer = TlsLayer(KeyLog())\n"
        f"for chunk in {game.chunks[:4]}: layer.feed(*chunk)\n"
        "assert layer.locked and 'cryptography' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
