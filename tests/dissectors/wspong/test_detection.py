from random import Random

import pytest

from tests.support.wspong_script import Script

TIME = 1_766_000_000_000


def unforced(mode=None, **options):
    return Script(mode, protocol=None, **options)


@pytest.mark.parametrize(
    "script",
    [
        lambda: unforced(0),
        lambda: unforced().client({"version": 3, "id": "a", "game_mode": 1}),
        lambda: unforced().client([2, "ann", 0]).close("server"),
        lambda: unforced().client([3, "ann", 2]),
        lambda: unforced(0).server(*[{"error": n} for n in range(30)]),
        lambda: unforced().client({"hello": "there"}).start().fly(5),
        lambda: unforced().announce(),
        lambda: unforced(from_start=False).fly(3),
        lambda: unforced(from_start=False).inputs([0.1] * 6),
        lambda: unforced(from_start=False).client([1, 0], [1, -1], [0, -1], [0, 0]),
    ],
)
def test_it_is_found_in_any_part_of_a_game_and_despite_a_broken_peer(script):
    assert script().dialogue.messages


@pytest.mark.parametrize("from_start", [True, False])
@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (lambda n, r: [n], lambda n, r: [n]),
        (lambda n, r: [n % 2], lambda n, r: [0]),
        (lambda n, r: [1, n % 2], lambda n, r: [2, n % 2]),
        (lambda n, r: [0], lambda n, r: [TIME + n]),
        (lambda n, r: [n + 1, "get", 0], lambda n, r: [n + 1, "ok"]),
        (lambda n, r: [n + 2, "get", 1], lambda n, r: [n + 2, True]),
        (lambda n, r: [1, "realm", {}], lambda n, r: [2, n, {}]),
        (lambda n, r: {"id": n, "method": "a"}, lambda n, r: {"status": 0}),
        (lambda n, r: {"id": "a", "version": 3}, lambda n, r: {"status": n % 2, "side": 0}),
        (lambda n, r: [0], lambda n, r: [0, *(r.uniform(0, 40) for _ in range(4))]),
        (lambda n, r: [0], lambda n, r: [n, *(r.random() for _ in range(3))]),
        (lambda n, r: [0], lambda n, r: [0, *(r.randrange(2) for _ in range(4))]),
        (lambda n, r: b'[3,"ann",0]', lambda n, r: b"[0,0.5,0.5,0.5,0.5]"),
        (lambda n, r: r.randbytes(n % 9), lambda n, r: r.randbytes(30)),
    ],
)
def test_other_traffic_in_websocket_is_not_taken_for_wspong(request_, reply, from_start):
    script, random = unforced(from_start=from_start), Random(1)
    for number in range(70):
        script.client(request_(number, random), after=0.1).server(reply(number, random))
    assert "wspong" not in {message.declaration.protocol for message in script.dialogue.messages}
