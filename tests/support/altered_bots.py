"""A protocol's own bot, given another frame rate, a pause or one bug."""

from analyzer.sessions.registry import Registry
from tests.support.dialogue import START


def altered(
    protocol, *, fps=None, pause=(0, 0), sends=None, apart=False, dies_at=None, hangs_at=None, only=None
):
    """A maker of bots for `Match`. Times are seconds into the match.

    `sends` is given each message and the count of its type so far, and returns the messages or bytes to
    send in its place, or None to leave it. With `apart`, each of those is a write of its own.
    With `only`, just that one of several clients is changed.
    """
    made = []

    def make(side, random, duration):
        bot = Registry()[protocol].bot(side, random, duration)
        made.append(bot)
        if only is not None and (len(made) - 1) % bot.clients != only:
            return bot
        connected, received, tick, counts = bot.connected, bot.received, bot.tick, {}

        def is_hung(now):
            return hangs_at is not None and now - START >= hangs_at

        def changed(message):
            counts[message.type] = counts.get(message.type, 0) + 1
            result = sends(message, counts[message.type])
            return [message] if result is None else result

        def on_connected(line, now):
            if sends:
                send = line.send

                def send_changed(*messages):
                    parts = [part for one in messages for part in changed(one)]
                    for write in [[part] for part in parts] if apart or not parts else [parts]:
                        send(*write)

                line.send = send_changed
            if not is_hung(now):
                connected(line, now)

        def on_tick(now):
            if dies_at is not None and now - START >= dies_at:
                for line in bot.lines:
                    # A program that dies sends no WebSocket Close.
                    line.frames = None
                bot.finish("died")
            elif is_hung(now):
                if now - START > hangs_at + 90:
                    bot.finish("was killed")
            elif not pause[0] <= now - START < pause[1]:
                tick(now)

        bot.connected, bot.tick = on_connected, on_tick
        bot.received = lambda line, message, now: is_hung(now) or received(line, message, now)
        bot.period = 1 / fps if fps else bot.period
        return bot

    return make


def on(type, change, nth=None, **fields):
    """For `sends`: `change` makes the replacement of each message of this type that has these fields."""

    def sends(message, count):
        is_meant = message.type == type and nth in (None, count) and fields.items() <= message.fields.items()
        return change(message) if is_meant else None

    return sends


def with_fields(message, **fields):
    return [type(message).build(message.fields | fields)]
