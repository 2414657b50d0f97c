import pytest

from tests.support.match import decode_file
from tests.support.paths import SAMPLES


@pytest.mark.parametrize(
    ("name", "blame"),
    [("pong/bots", set()), ("pacman/bots", set()), ("pong/client-bug", {("pong.ownership", "client")})],
)
def test_the_samples_have_only_their_planted_fault(name, blame):
    events = decode_file(SAMPLES / f"{name}.pcapng")
    assert {event.channel.protocol.name for event in events} == {name.split("/")[0]}
    assert {(finding.rule, finding.peer) for event in events for finding in event.findings} == blame
