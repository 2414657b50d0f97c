"""Carriers' own names in filters, rules and columns."""

import pytest

import netcord
from analyzer.languages.rules import parse_rule
from analyzer.languages.scanner import LanguageError
from analyzer.languages.vocabulary import Vocabulary
from analyzer.sessions.registry import Registry
from tests.support.cli import run
from tests.support.paths import OUTSIDE, ROOT, needs_outside_captures

GAME, OTHER = OUTSIDE / "stacks/enet/plain.pcap", ROOT / "captures/json/arena.pcap"
VOCABULARY = Vocabulary(Registry())


def records(text):
    return [event.no for event in netcord.read(GAME, text)]


@needs_outside_captures
def test_a_carriers_name_holds_for_what_travelled_in_it():
    assert records("enet") == records("") != []
    assert not list(netcord.read(OTHER, "enet || enet.channel == 0 || enet.reliable"))


@needs_outside_captures
@pytest.mark.parametrize(
    ("text", "key", "value"),
    [("enet.channel == 1", "channel", 1), ("enet.reliable", "reliable", True),
     ("enet.reliable == false", "reliable", False)],
)  # fmt: skip
def test_a_carriers_fields_are_those_of_the_records(text, key, value):
    all_records = run("read", GAME, "--format", "jsonl").records
    assert records(text) == [one["no"] for one in all_records if one.get(key) == value] != []


@needs_outside_captures
def test_a_carriers_field_is_a_column():
    assert set(run("read", GAME, "-Y", "enet.channel", "-e", "enet.channel").out.split()) >= {"0", "1"}


@pytest.mark.parametrize(
    ("text", "acts_on_messages"),
    [("drop if enet", True), ("delay 5ms if enet.channel == 1", True), ("drop if udp", False)],
)
def test_a_rule_that_names_a_carrier_is_about_messages(text, acts_on_messages):
    rule = parse_rule(text, VOCABULARY)
    assert (rule.names_messages, rule.protocols) == (acts_on_messages, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [("drop if enet.chanel == 1", "Did you mean enet.channel"), ("set enet.channel = 1", "message's own")],
)
def test_a_slip_in_a_carriers_name_is_refused_at_once(text, words):
    with pytest.raises(LanguageError, match=words):
        parse_rule(text, VOCABULARY)
