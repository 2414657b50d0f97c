import pytest

from analyzer.analysis import stats
from analyzer.analysis.rhythm import SLOTS, Rhythm
from analyzer.analysis.stats_text import seconds, sparkline
from analyzer.sessions.events import Interference
from tests.support.dialogue import Dialogue
from tests.support.rally import Rally, hit, name


def rhythm(times):
    made = Rhythm()
    for time in times:
        made.add(time)
    return made


def sessions(talk):
    counting = stats.Stats()
    counting.add(talk.events)
    return [session.record() for session in counting.sessions.values()]


def test_rate_jitter_and_silence():
    # The intervals are 1, 1, 1 and 5: their mean is 2, and their variance 3.
    made = rhythm([10, 11, 12, 13, 18])
    assert (made.count, made.rate, made.interval, made.longest_silence) == (5, 0.5, 1, 5)
    assert made.jitter == pytest.approx(3**0.5)


def test_too_few_messages_have_no_figures():
    lone, pair = rhythm([1]), rhythm([1, 1])
    assert (lone.rate, lone.interval, lone.jitter, lone.longest_silence) == (None, None, None, None)
    assert (pair.rate, pair.interval, pair.jitter, pair.longest_silence) == (None, None, None, 0)


def test_messages_that_come_together_are_one_beat():
    assert rhythm([0, 0, 0, 1, 1, 1, 2, 2, 2]).interval == 1


def test_a_clock_that_steps_back_gives_no_negative_interval():
    made = rhythm([-1, 5, 4, 6])
    assert (made.rate, made.longest_silence, sum(made.activity(6, 4))) == (0.5, 5, 4)


def test_merging_two_connections_counts_the_silence_between_them():
    merged, whole = rhythm([0, 0.01, 0.02]), rhythm([0, 0.01, 0.02, 60, 61])
    merged.merge(rhythm([60, 61]))
    for figure in ("count", "rate", "interval", "jitter", "longest_silence"):
        assert getattr(merged, figure) == pytest.approx(getattr(whole, figure))
    assert merged.activity(61, 2) == [3, 2]


def test_a_long_game_keeps_its_shape_in_bounded_memory():
    made = rhythm(tick / 50 for tick in range(30_000) if not 7400 <= tick < 15_100)
    assert len(made._slots._amounts) <= SLOTS
    busy, silent, *_ = made.activity(600, 4)
    assert (busy, silent) == (7400, 0)


def test_a_broadcast_is_timed_for_each_client():
    talk = Dialogue("rally", extra=[Rally])
    ann, bob = talk.connect(), talk.connect()
    for _ in range(11):
        ann.server(hit(), after=0.02)
        bob.server(hit(), after=0)
    ann.client(name("ann"))
    bob.client(name("bob"))
    (session,) = sessions(talk)
    hits = [one for one in session["types"] if one["type"] == "HIT"]
    assert [(one["receiver"], one["count"], one["interval"]) for one in hits] == [
        ("ann", 11, 0.02),
        ("bob", 11, 0.02),
    ]
    assert (hits[0]["rate"], hits[0]["jitter"]) == pytest.approx((50, 0), abs=0.01)
    assert (session["players"], session["result"], hits[0]["spec"]) == (
        ["ann", "bob"],
        "love all",
        "every 20 ms",
    )
    assert session["duration"] == pytest.approx(0.26, abs=1e-5)


def test_what_the_proxy_injected_is_not_timed():
    talk = Dialogue("rally", extra=[Rally])
    talk.connect().client(hit()).client(hit())
    talk.events[-1].proxy = Interference(["inject"], [], hit())
    assert sessions(talk)[0]["messages"] == 1


def test_sessions_past_the_limit_are_only_counted(monkeypatch):
    monkeypatch.setattr(stats, "LISTED_SESSIONS", 2)
    talk, counting = Dialogue("rally", extra=[Rally]), stats.Stats()
    for number in range(5):
        talk.connect(server=(f"10.1.0.{number}", 7000)).client(hit())
    counting.add(talk.events)
    assert (len(counting.sessions), counting.messages, counting.overflowed) == (2, 5, True)


def test_a_sparkline_tells_few_from_none():
    assert sparkline([0, 1, 570, 1000]) == " ▁▅█"


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "-"),
        (0.00004, "0.04 ms"),
        (0.02, "20 ms"),
        (0.9999, "1 s"),
        (599.7, "10m 00s"),
        (7200, "2.0 h"),
    ],
)
def test_durations_are_short(value, text):
    assert seconds(value) == text
