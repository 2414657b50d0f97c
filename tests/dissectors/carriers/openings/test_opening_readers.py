import pytest
from hypothesis import given
from hypothesis import strategies as st

from dissectors.carriers.openings import ProxyHeader, Socks
from dissectors.toolkit.carrying.stack import Stack
from tests.support.openings import PROXY_HEADERS, SOCKS
from tests.support.polling import joined, read
from tests.support.websocket_frames import SPLITS

CASES = {name: (Socks, one) for name, one in SOCKS.items()}
CASES |= {name: (ProxyHeader, one) for name, one in PROXY_HEADERS.items()}


@pytest.mark.parametrize("how", SPLITS)
@pytest.mark.parametrize("name", CASES)
def test_what_follows_an_opening_is_handed_on_unchanged(name, how):
    carrier, opening = CASES[name]
    *earlier, (end, last) = opening
    stack = Stack([carrier()])
    units = read(stack, [*earlier, (end, last + b"\5\1\0"), (1 - end, b"PROXY")], how)
    assert (joined(units, end, "stream"), joined(units, 1 - end, "stream")) == (b"\5\1\0", b"PROXY")
    assert all(unit.handshake for _, unit in units if unit.kind != "stream")
    assert stack.layers[0].reader.is_over


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("socks4", "target", "10.0.0.2:5432"),
        ("socks4a", "target", "game.test:5432"),
        ("socks5 ipv6", "target", "[::1]:5432"),
        ("socks5 login", "target", "game.test:5432"),
        ("socks5 login", "user", "ann"),
        ("proxy1", "client", "192.0.2.1:50000"),
        ("proxy2", "client", "192.0.2.1:50000"),
        ("proxy2", "server", "10.0.0.2:5432"),
    ],
)
def test_an_opening_names_its_addresses(name, key, value):
    carrier, opening = CASES[name]
    assert [unit.fields[key] for _, unit in read(Stack([carrier()]), opening) if key in unit.fields] == [
        value
    ]


@given(st.sampled_from(list(CASES)), st.integers(0, 5), st.integers(0, 30), st.binary(max_size=3))
def test_a_damaged_opening_loses_no_byte_and_blames_nobody(name, index, at, noise):
    carrier, opening = CASES[name]
    dialogue = list(opening)
    end, data = dialogue[index % len(dialogue)]
    dialogue[index % len(dialogue)] = (end, data[:at] + noise + data[at + 1 :])
    stack = Stack([carrier()])
    units = read(stack, dialogue, 1) + [(end, unit) for end in (0, 1) for unit in stack.finish(end, 0)]
    for end in (0, 1):
        assert joined(units, end) == b"".join(data for at, data in dialogue if at == end)
    assert not any(unit.faults for _, unit in units)
