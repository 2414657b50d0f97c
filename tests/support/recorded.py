"""Small captures of Pong and SPPBTP for tests of the commands."""

from itertools import pairwise

from tests.support.packets import Dialogue, pcap
from tests.support.paths import SAMPLES

CLEAN_GAME = SAMPLES / "sppbtp" / "crlf-clean-full-game.pcap"
LOW_INIT, HIGH_INIT = bytes.fromhex("00000000002a"), bytes.fromhex("00009abcdef0")
GREETINGS = [(1, b"HELO 1.0 1000 16 Ann\r\n"), (0, b"NAME 1.0 Bob\r\n"), (1, b"SERV 3\r\n")]


def conversation(writes, **options):
    """The packets of (end, bytes) pairs, 20 ms apart, after a handshake."""
    dialogue = Dialogue(**options)
    packets, sent = dialogue.handshake(), [0, 0]
    for end, data in writes:
        packets.append(dialogue.send(end, sent[end], data, acked=sent[1 - end], after=0.02))
        sent[end] += len(data)
    return packets


def rally(updates):
    """Player 1 moves the ball to and fro in its own half."""
    places = [100 + abs(step % 200 - 100) for step in range(updates + 1)]
    balls = [
        (0x8000 | x).to_bytes(2) + b"\x01\x00" + (later - x).to_bytes(2, signed=True) + b"\0\0"
        for x, later in pairwise(places)
    ]
    return [(0, LOW_INIT), (1, HIGH_INIT), *((0, ball) for ball in balls)]


def saved(folder, packets, name="game.pcap"):
    (folder / name).write_bytes(pcap(packets))
    return folder / name
