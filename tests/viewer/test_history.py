"""The viewer's copy of the events, and what is worked out from it."""

from random import Random

import pytest

from analyzer.analysis.match import Match
from analyzer.output.records import json_lines
from analyzer.output.tree import tree_rows
from analyzer.sessions.registry import Registry
from analyzer.viewer import matches, store
from analyzer.viewer.drawing import draw
from analyzer.viewer.history import History
from analyzer.viewer.pages import pack
from analyzer.viewer.playback import Playback
from tests.support import match
from tests.support.dialogue import Dialogue
from tests.support.paths import OUTSIDE, SAMPLES, needs_outside_captures

ENET = OUTSIDE / "stacks" / "enet" / "plain.pcap"
PLAYABLE = [protocol.name for protocol in Registry() if protocol.bot]


def history_of(events, *, live=False, page=50):
    history = History(Registry(), live=live)
    for start in range(0, len(events), page):
        history.add(pack(events[start : start + page]))
    return history


def scenes_after_each(events):
    played = Match(events[0].channel.protocol)
    return [played.add(event) or played.scenes() for event in events]


def first_session(name):
    events = match.decode(match.Match(name, duration=3).packets)
    return [event for event in events if matches.session_of(event) == 0][:600]


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/*.pcap*")), ids=lambda path: path.name)
def test_stored_events_equal_the_decoded_ones(path):
    events = match.decode_file(path)[:300]
    kept = history_of(events).store
    copies = [kept[row] for row in range(kept.end)]
    assert json_lines(copies) == json_lines(events)
    for copy, event in zip(copies, events, strict=True):
        if event.message:
            assert [row[1:] for row in tree_rows(copy.message)] == [
                row[1:] for row in tree_rows(event.message)
            ]
            assert copy.message.remark() == event.message.remark()


@pytest.mark.parametrize("name", PLAYABLE)
def test_seeking_shows_what_playing_from_the_start_does(name, monkeypatch):
    monkeypatch.setattr(matches, "CHECKPOINT_COST", 30)
    monkeypatch.setattr(matches, "CHECKPOINTS", 6)
    events = first_session(name)
    expected, history = scenes_after_each(events), history_of(events, page=7)
    for row in Random(1).choices(range(len(events)), k=40):
        assert history.matches.at(0, row).scenes() == expected[row]


@pytest.mark.parametrize("name", PLAYABLE)
def test_every_picture_fits_the_room_it_is_given(name):
    picture = scenes_after_each(first_session(name))[-1][0].picture
    for columns, lines in ((2, 1), (16, 7), (34, 12), (70, 35), (158, 43)):
        drawn = draw(picture, columns, lines)
        assert 0 < len(drawn) <= lines
        assert all(sum(part.cell_length for part in line) <= columns for line in drawn)


@pytest.mark.parametrize("name", PLAYABLE)
def test_live_history_is_bounded_and_the_match_outlasts_it(name, monkeypatch):
    events = first_session(name)
    monkeypatch.setattr(store, "LIVE_EVENTS", len(events) // 3)
    expected, history = scenes_after_each(events), history_of(events, live=True, page=2)
    first, end = history.store.first, history.store.end
    assert end == len(events)
    assert len(history.listing) == end - first <= len(events) // 3
    assert history.matches.at(0, first).scenes() == expected[first]
    assert history.matches.at(0, end - 1).scenes() == expected[-1]


def bats(*positions, after=0.02):
    dialogue = Dialogue("pong")
    connection = dialogue.connect().client("00 00 00 00 00 2a").server("00 00 00 00 00 2b")
    for position in positions:
        connection.client(f"{position} 00 00", after=after)
    return dialogue.events


def test_folding_joins_routine_updates_but_never_hides_a_finding():
    history = history_of(bats(*["41 00"] * 5, "45 00", *["41 00"] * 3), page=4)
    history.show(history.parse(""), folded=True)
    while history.is_scanning:
        history.scan()
    listing = history.listing
    assert [listing.count(line) for line in range(len(listing))] == [1, 1, 1, 5, 1, 3]
    assert history.store[listing.row(4)].findings


def test_playback_keeps_the_pace_and_skips_a_long_silence():
    history = history_of(bats(*["41 00"] * 10, after=1))
    playback, track = Playback(history.store), history.matches.tracks[0]
    assert [playback.advance(track, 3, 0.4) for _ in range(3)] == [3, 3, 4]
    playback.change_speed(2)
    assert playback.advance(track, 4, 1) == 8
    history = history_of(bats("41 00", "41 00", after=3600))
    playback, track = Playback(history.store), history.matches.tracks[0]
    assert [playback.advance(track, 3, 1.5) for _ in range(2)] == [3, 4]


def test_stored_events_answer_to_a_carriers_names_and_its_upkeep_is_listed_only_when_asked():
    talk = Dialogue("json")
    talk.connect("websocket").client(b'{"type":"hi"}').wire("server", b"\x89\x00")
    ping = next(event for event in talk.events if event.type == "PING")
    ping.unit.routine = True
    history = history_of(talk.events)

    def listed(text, **options):
        history.show(history.parse(text), folded=False, **options)
        while history.is_scanning:
            history.scan()
        return [history.store[history.listing.row(line)].type for line in range(len(history.listing))]

    assert "PING" not in listed("") + listed("websocket")
    assert "hi" in listed("websocket")
    assert listed("type == PING") == ["PING"]
    assert "PING" in listed("", has_upkeep=True)


@needs_outside_captures
def test_stored_events_keep_their_layers_channel_and_reliability():
    events = match.decode_file(ENET)[:300]
    history = history_of(events)
    copies = [history.store[row] for row in range(len(events))]
    assert json_lines(copies) == json_lines(events)
    matches = history.parse("enet.channel == 1").matches
    assert [one.no for one in filter(matches, copies)] == [one.no for one in filter(matches, events)] != []
