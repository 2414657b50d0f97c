"""Small captures, from a list of what each end wrote. End 0 is the client."""

from analyzer.transport.synthesis import TcpConversation
from dissectors.toolkit.peers import Address

BAT = "41000005"


def init(random):
    return f"0000{random:08x}"


def ball(x, y=256):
    return f"{0x8000 | x:04x}{y:04x}0005fffd"


def game(balls=range(100, 130), randoms=(1, 2)):
    said = [(0, init(randoms[0])), (1, init(randoms[1]))]
    for x in balls:
        said += [(0, ball(x)), (1, BAT)]
    return said


def packets(said, port=50000, step=0.02, close=None):
    wire = TcpConversation(Address("10.0.0.1", port), Address("10.0.0.2", 5432))
    made = wire.handshake(1000.0)
    for number, (end, data) in enumerate(said, 1):
        made += wire.data(end, bytes.fromhex(data) if isinstance(data, str) else data, 1000 + number * step)
    return made + (wire.close(*close, 1000 + (len(said) + 1) * step) if close else [])
