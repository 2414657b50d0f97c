import gc

import pytest

from analyzer.analysis import accounts, referee, wording
from analyzer.analysis.referee import Referee
from analyzer.sessions.events import Event, Interference
from dissectors.toolkit import NetcordError
from tests.support.dialogue import Dialogue
from tests.support.rally import Rally, call, hit, name


@pytest.fixture
def talk():
    return Dialogue("rally", extra=[Rally])


def judge(talk, batch=1000, **options):
    judging = Referee(talk.engine.settings.registry, **options)
    for at in range(0, len(talk.events), batch):
        judging.add(talk.events[at : at + batch])
    return judging.verdict()


def blame(session):
    return {peer.name: [(one.rule, one.count) for one in peer.breaches] for peer in session.peers}


def conclusion(talk, **options):
    return wording.conclusion(judge(talk, **options).sessions[0])


def test_findings_are_counted_by_peer_and_rule_with_the_gravest_first(talk):
    talk.connect().client(call("style"), call("dawdle"), call("foul"), call("foul")).server(hit())
    verdict = judge(talk)
    assert blame(verdict.sessions[0]) == {
        "client": [("rally.foul", 2), ("rally.dawdle", 1), ("rally.style", 1)],
        "server": [],
    }
    assert (verdict.status, bool(verdict), verdict.messages) == (1, False, 5)
    assert verdict.sessions[0].peers[0].breaches[0].section == "2.1"
    assert conclusion(talk) == "The client is at fault."


def test_the_peer_that_a_finding_names_is_blamed_whoever_sent_the_message(talk):
    talk.connect().server(hit()).client(call("your foul"))
    assert conclusion(talk) == "The server is at fault."


def test_of_two_culprits_the_first_is_named(talk):
    talk.connect().client(call("dawdle")).server(call("foul")).client(call("foul"))
    assert conclusion(talk) == "Both peers are at fault, the server first."
    assert conclusion(talk, strict=True) == "Both peers are at fault, the client first."


@pytest.mark.parametrize(
    ("what", "options", "status"),
    [
        ("dawdle", {}, 0),
        ("dawdle", {"strict": True}, 1),
        ("style", {"strict": True}, 0),
        ("dawdle", {"strict": True, "allow": ["rally.dawdle"]}, 0),
        ("foul", {"allow": ["rally.dawdle"]}, 1),
        ("foul", {"allow": ["Rally.FOUL"]}, 0),
        ("foul", {"allow": ["dawdle, foul"]}, 0),
        ("foul", {"allow": ["rally.*"]}, 0),
        ("foul", {"shown": lambda event: False}, 1),
    ],
)
def test_what_fails(talk, what, options, status):
    talk.connect().client(call(what))
    assert judge(talk, **options).status == status


@pytest.mark.parametrize(("typed", "meant"), [("rally.fuol", "rally.foul"), ("dawdel", "dawdle")])
def test_an_unknown_rule_to_allow_gets_a_suggestion(talk, typed, meant):
    with pytest.raises(NetcordError, match=f"Did you mean {meant}"):
        judge(talk, allow=[typed])


def test_errors_without_a_message_are_nothing_to_judge(talk):
    talk.connect().client(b"\xff\xff").close("client")
    verdict = judge(talk)
    assert verdict.failures
    assert (verdict.status, bool(verdict)) == (2, False)


def test_a_peer_that_was_not_heard_does_not_pass(talk):
    talk.connect().client(hit())
    assert [peer.standing for peer in judge(talk).sessions[0].peers] == ["pass", "silent"]
    assert conclusion(talk) == "No rule was broken; no message from the server was seen."


def test_what_the_proxy_injected_counts_for_no_peer(talk):
    talk.connect().client(hit()).server(hit())
    talk.events[-1].proxy = Interference(["inject"], [], hit())
    verdict = judge(talk)
    assert [peer.messages for peer in verdict.sessions[0].peers] == [1, 0]
    assert (verdict.messages, verdict.sessions[0].interfered) == (1, 1)


def test_a_gap_is_charged_to_the_capture(talk):
    talk.connect().client(hit(1)).gap("client", 4).server(hit(2))
    session = judge(talk, strict=True).sessions[0]
    assert [note.rule for note in session.capture_notes] == ["capture.gap"]
    assert blame(session) == {"client": [], "server": []}


@pytest.mark.parametrize("batch", [1, 1000])
def test_the_first_finding_has_its_neighbours_and_not_another_sessions(talk, batch):
    game, other = talk.connect(), talk.connect(server=("10.0.0.3", 7000))
    for x in range(10):
        game.client(call("foul") if x in (5, 8) else hit(x))
        other.client(hit(100 + x))
    excerpt = judge(talk, batch).sessions[0].peers[0].breaches[0].excerpt
    assert [event.fields["x"] for event in (*excerpt.before, *excerpt.after)] == [2, 3, 4, 6, 7]


def test_a_filter_moves_the_excerpt_and_not_the_count(talk):
    talk.connect().client(call("foul")).client(call("foul"))
    breach = judge(talk, shown=lambda event: event.no == 3).sessions[0].peers[0].breaches[0]
    assert (breach.count, breach.first_no, breach.excerpt.event.no) == (2, 2, 3)


def test_ends_that_come_to_share_a_name_share_a_verdict(talk):
    for player in ("ann", "bob", "ann"):
        talk.connect().client(call("foul")).client(name(player))
    session = judge(talk).sessions[0]
    assert blame(session) == {"ann": [("rally.foul", 2)], "bob": [("rally.foul", 1)], "server": []}
    assert (
        wording.conclusion(session)
        == "ann and bob are at fault, ann first; no message from the server was seen."
    )


def test_peers_past_the_limit_share_a_verdict(talk, monkeypatch):
    monkeypatch.setattr(accounts, "OPEN_ACCOUNTS", 4)
    monkeypatch.setattr(accounts, "NAMED_ACCOUNTS", 3)
    for number in range(10):
        talk.connect().client(name(f"p{number}"), call("foul"))
    found = blame(judge(talk).sessions[0])
    assert list(found) == ["p0", "p1", "other clients", "server"]
    assert found["other clients"] == [("rally.foul", 8)]


def test_a_rule_is_exercised_by_its_messages_or_when_the_session_says_so(talk):
    talk.connect().client(hit())
    talk.connect(server=("10.0.0.3", 7000)).client(call("let"))
    verdict = judge(talk)
    names = [{rule.name for rule in session.unexercised} for session in verdict.sessions]
    assert names == [{"rally.foul", "rally.dawdle", "rally.let", "rally.rude"}, {"rally.rude"}]
    assert [rule.name for rule in verdict.unexercised["rally"]] == ["rally.rude"]


def test_sessions_past_the_limit_still_count_and_failing_ones_stay_listed(talk, monkeypatch):
    monkeypatch.setattr(referee, "LISTED_SESSIONS", 2)
    games = [talk.connect(server=(f"10.1.0.{number}", 7000)).client(hit()) for number in range(3)]
    for number in range(3, 20):
        talk.connect(server=(f"10.1.0.{number}", 7000)).client(call("foul") if 5 <= number <= 8 else hit())
    games[2].client(call("foul"))
    verdict = judge(talk)
    assert [session.number for session in verdict.sessions] == [0, 1, 5, 6, 18, 19]
    assert (verdict.session_count, verdict.failures) == (20, {"rally.foul": 5})
    assert wording.unlisted(verdict) == "Judged but not listed: 14 sessions, with rally.foul ×3."


def test_a_long_faulty_game_is_not_kept(talk):
    judging, game = Referee(talk.engine.settings.registry), talk.connect()
    for _ in range(50):
        game.client((hit() + call("foul")) * 50)
        judging.add(talk.engine.drain())
    kept = [
        one
        for one in gc.get_objects()
        if type(one) is Event and one.channel.protocol is talk.engine.settings.forced
    ]
    assert len(kept) < 30
    assert judging.verdict().failures == {"rally.foul": 2500}
