"""Makes the sample captures of Pong and Pacman: python -m tests.support.bot_samples"""

from unittest.mock import patch

from dissectors.pong import Pong
from dissectors.pong.bot import Player
from dissectors.pong.court import CENTRE
from tests.support.match import Match, save
from tests.support.paths import SAMPLES

NETWORK = {"latency": 0.008, "jitter": 0.003}
OVERREACH = 48


class ClingyPlayer(Player):
    """As the client, it goes on reporting the ball for a while after it has crossed."""

    def _move_ball(self, now):
        updates = super()._move_ball(now)
        if updates and self.side == "client" and abs(self.ball.x - CENTRE) < OVERREACH:
            self.has_ball = True
        return updates


def main():
    for name in ("pong", "pacman"):
        (SAMPLES / name).mkdir(exist_ok=True)
    save(Match("pong", seed=1, duration=15, **NETWORK).packets, SAMPLES / "pong/bots.pcapng")
    save(Match("pacman", seed=0, duration=15, **NETWORK).packets, SAMPLES / "pacman/bots.pcapng")
    with patch.object(Pong, "bot", ClingyPlayer):
        save(Match("pong", seed=2, duration=6, **NETWORK).packets, SAMPLES / "pong/client-bug.pcapng")


if __name__ == "__main__":
    main()
