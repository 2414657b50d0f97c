"""Short games of Pacman, scripted straight into the engine."""

from dissectors.pacman.messages import Eat, Init, PacmanUpdate
from tests.support.dialogue import Dialogue

CLIENT, SERVER = "10.0.0.1", "10.0.0.2"


def run(quadrant, seq):
    return Init(seq=seq, quadrant=quadrant, item="horizontal", runs=14, x=0, y=0)


def eat(seq, x=3):
    return Eat(seq=seq, quadrant=0, x=x, y=1, is_foreign=0, is_powerpill=0)


def move(x=3, seq=0, speed=1):
    return PacmanUpdate(seq=seq, quadrant=0, x=x, y=1, direction="right", speed=speed)


class Table(Dialogue):
    """Both transports are open, and the server has sent so many quadrants, numbered from 1."""

    def __init__(self, quadrants=4, protocol="pacman"):
        super().__init__(protocol)
        self.tcp = self.connect(server=(SERVER, 5433))
        self.udp = self.connect("udp", server=(SERVER, 5432))
        for quadrant in range(quadrants):
            self.tcp.server(run(quadrant, quadrant + 1), after=0.001)
