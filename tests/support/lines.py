"""A bot's line that only keeps what is sent on it, and a clock for the bot."""


class RecordingLine:
    transport = "tcp"

    def __init__(self, bot, now=0.0):
        self.sent = []
        bot.lines.append(self)
        bot.connected(self, now)

    def send(self, *messages):
        self.sent += messages

    def close(self):
        pass


def run_clock(bot, start, seconds, step=0.25):
    for count in range(int(seconds / step)):
        if not bot.finished:
            bot.tick(start + count * step)
