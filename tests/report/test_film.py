import json

from hypothesis import given
from hypothesis import strategies as st

from analyzer.analysis.match import Scene
from analyzer.report.film import Film
from dissectors.toolkit import Picture, Shape
from tests.support.dialogue import START, Dialogue
from tests.support.rally import Rally, call, hit


def unpacked(film):
    """The x of each shape of each frame, read as the format's description says."""
    frames = [json.loads(frame)[0] for frame in film.reel.splitlines()]
    return [
        [
            shape[1]
            for piece in pieces
            for shape in (frames[key][-1][piece[0] : piece[0] + piece[1]] if len(piece) == 2 else [piece])
        ]
        for *_, key, pieces in frames
    ]


def filmed(talk, pictures=None):
    film = Film(Rally())
    film.rolling = True
    if pictures is not None:
        scenes = (
            [Scene(None, Picture(99, 1, tuple(Shape("box", x, 0, 1, 1) for x in xs)))] for xs in pictures
        )
        film.match.scenes = lambda: next(scenes)
    for event in talk.events:
        film.add(event)
    film.flush()
    return film


def slow_hits(count):
    talk = Dialogue("rally", extra=[Rally])
    game = talk.connect()
    for _ in range(count):
        game.client(hit(), after=1)
    return talk


def without_repeats(items):
    return [item for index, item in enumerate(items) if items[index - 1 : index] != [item]]


@given(st.lists(st.lists(st.integers(0, 4), max_size=12), min_size=1, max_size=30))
def test_any_pictures_come_back_as_they_were(pictures):
    assert without_repeats(unpacked(filmed(slow_hits(len(pictures)), pictures))) == without_repeats(pictures)


def test_what_stands_still_is_not_sent_again():
    pictures = [[x for x in range(500) if x != eaten] for eaten in range(100)]
    film = filmed(slow_hits(100), pictures)
    assert unpacked(film) == pictures
    assert len(film.reel) < 2 * len(film.reel.splitlines()[0])


def test_routine_updates_are_sampled_but_a_finding_and_the_last_before_a_pause_are_shown():
    talk = Dialogue("rally", extra=[Rally])
    game = talk.connect()
    for x in range(100):
        game.client(hit(x) + (call("foul") if x == 42 else b""), after=0.005)
    game.client(hit(7), after=10)
    film = filmed(talk)
    balls = {xs[-1]: round(time - START, 3) for xs, time in zip(unpacked(film), film.times, strict=True)}
    assert 14 <= len(balls) <= 20
    assert (balls[42], balls[99], balls[7]) == (0.215, 0.5, 10.5)
