"""A Pong program written from the spec, with none of netcord's encoders, and switches for typical bugs."""

import struct
from collections.abc import Callable
from dataclasses import dataclass

from dissectors.toolkit import Bot


@dataclass
class Habits:
    fps: float = 50
    speed: int = 12
    draw: int | None = None
    serve_from: int = 500
    """Where a serve begins, as player 1 would have it."""
    serve_outwards: bool = False
    says_stop: bool = True
    """Whether a bat that stops is reported with velocity 0."""
    pause: tuple[float, float] = (0, 0)
    claims_line: bool = True

    handovers: int = 1
    mirror_out: str = ""
    """The fields that it mirrors or negates in what it sends, such as "x vx"."""
    mirror_in: str = ""
    unit: float = 1
    velocity_order: str = ">"
    init_order: str = ">"
    init_sign: str = "I"
    lower_wins: bool = True
    takes_over: bool = True
    negatives: str = ""
    """How it writes a negative velocity, if not as two's complement: "abs", "sign-bit" or "byte"."""
    first_round: int = 0
    inits: int = 1
    echoes: bool = False
    """Whether it also reports the ball while the other has it."""
    crossed: str = ""
    """The pair of fields that it sends in each other's place: "x y" or "vx vy"."""
    y_scale: float = 1
    rewrite: Callable[[bytes], bytes] = bytes
    """What it does to each update's bytes."""


def pong_peer(**habits):
    return type("PongPeer", (PongPeer,), {"habits": Habits(**habits), "period": 1 / habits.get("fps", 50)})


def _mirrored(ball, fields):
    names = ("x", "y", "vx", "vy")
    return [
        value if name not in fields.split() else -value if name[0] == "v" else 1023 - value
        for name, value in zip(names, ball, strict=True)
    ]


class PongPeer(Bot):
    def connected(self, line, now):
        habits = self.habits
        self.began, self.is_first, self.ball, self.bat, self.bat_speed = now, None, None, 512.0, 0
        self.target, self.beyond = 512, 0
        self.draw = habits.draw or self.random.getrandbits(32)
        for number in range(habits.first_round, habits.first_round + habits.inits):
            line.send(struct.pack(habits.init_order + "HI", number, self.draw))

    def received(self, line, message, now):
        habits = self.habits
        if message.type == "INIT":
            form = habits.init_order + habits.init_sign
            (own,) = struct.unpack(form, struct.pack(habits.init_order + "I", self.draw))
            if self.is_first is not None:
                return
            self.is_first = (own < struct.unpack(form, message.raw[2:])[0]) == habits.lower_wins
            if self.is_first:
                self._serve()
        elif message.type == "BALL_UPDATE" and len(message.raw) == 8:
            x, y = struct.unpack(">HH", message.raw[:4])
            vx, vy = struct.unpack(habits.velocity_order + "hh", message.raw[4:])
            ball = _mirrored((x & 1023, y & 1023, vx / habits.unit or 12, vy / habits.unit), habits.mirror_in)
            self.target = ball[1]
            if habits.echoes and not self._is_mine(ball[0], claims=True):
                line.send(message.raw)
            if self.ball is None and self._is_mine(ball[0], claims=True) and habits.takes_over:
                self.ball, self.beyond = ball, 0

    def tick(self, now):
        if now - self.began > self.duration:
            self.finish("over")
        elif (
            self.is_first is not None and not self.habits.pause[0] <= now - self.began < self.habits.pause[1]
        ):
            frames = self.period / 0.02
            if data := self._move_bat(frames) + self._move_ball(frames):
                self.lines[0].send(data)

    def _is_mine(self, x, claims):
        return claims if round(x) == 512 else (round(x) < 512) == self.is_first

    def _serve(self):
        x, vx = self.habits.serve_from, self.habits.speed * (1 if self.habits.serve_outwards else -1)
        if not self.is_first:
            x, vx = 1024 - x, -vx
        self.ball = [x, self.random.randint(200, 400), vx, self.random.choice((-5, -3, 2, 6))]
        self.beyond = 0

    def _move_bat(self, frames):
        was_moving, gap = self.bat_speed, self.target - self.bat
        self.bat_speed = 0 if abs(gap) < 9 * frames else 9 if gap > 0 else -9
        self.bat += self.bat_speed * frames
        if not (self.bat_speed or (was_moving and self.habits.says_stop)):
            return b""
        sign = -1 if "velocity" in self.habits.mirror_out.split() else 1
        position = struct.pack(">H", 0x4000 | round(self.bat))
        return self.habits.rewrite(position + self._pack(sign * self.bat_speed))

    def _move_ball(self, frames):
        if self.ball is None:
            return b""
        x, y, vx, vy = self.ball
        x, y = x + vx * frames, y + vy * frames
        if not 0 <= y <= 1023:
            y, vy = 1023 - abs(y % 2046 - 1023), -vy
        self.ball = [x, y, vx, vy]
        if not 16 <= x <= 1007:
            self.ball = [min(max(x, 16), 1007), y, -vx, vy]
            if self.random.random() < 0.3:
                self._serve()
        ball, self.target = self.ball, y
        if not self._is_mine(ball[0], self.habits.claims_line):
            self.beyond += 1
            if self.beyond >= self.habits.handovers:
                self.ball = None
            if not self.habits.handovers:
                return b""
        x, y, vx, vy = _mirrored(ball, self.habits.mirror_out)
        if self.habits.crossed == "x y":
            x, y = y, x
        elif self.habits.crossed:
            vx, vy = vy, vx
        position = struct.pack(">HH", 0x8000 | round(x), round(y * self.habits.y_scale))
        return self.habits.rewrite(position + self._pack(vx) + self._pack(vy))

    def _pack(self, velocity):
        value = max(min(int(velocity * self.habits.unit), 32767), -32768)
        if value < 0:
            forms = {"abs": -value, "sign-bit": -0x8000 - value, "byte": value & 0xFF}
            value = forms.get(self.habits.negatives, value)
        return struct.pack(self.habits.velocity_order + "h", value)
