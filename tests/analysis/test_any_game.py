import copy
import json
from random import Random

import pytest

from analyzer.analysis.any_game import HEIGHT, WIDTH, AnyGame
from analyzer.analysis.positions import PositionFields
from analyzer.sessions.registry import Registry
from dissectors.toolkit import NetcordError, Speaker
from tests.support.cli import run
from tests.support.paths import SAMPLES

JSON = Registry()["json"]
SERVER = Speaker("server", 0, "server", None)


def played(values, *positions, view=None, start=0):
    view = view or AnyGame([PositionFields.parse(text) for text in positions])
    for tick, value in enumerate(values, start):
        message = JSON.default_codec.read(json.dumps({"type": "update", **value}).encode())
        view.apply(SERVER, message, tick / 5)
    return view


def figures(view):
    return {shape.label: shape for shape in view.picture().shapes if shape.form == "disc"}


def pair(one):
    return lambda n: {"units": [one(7, n, 0), one(8, 50.5, 30.5)]}


STYLES = {
    "flat": pair(lambda id, x, y: {"id": id, "x": x, "y": y, "vx": 900, "vy": -900}),
    "capitals": pair(lambda id, x, y: {"Id": id, "X": x, "Y": y}),
    "prefixed": pair(lambda id, x, y: {"unitId": id, "posX": x, "posY": y, "velX": 900, "velY": 900}),
    "ground plane": pair(lambda id, x, y: {"entity_id": id, "x": x, "y": 64, "z": y}),
    "nested": pair(lambda id, x, y: {"id": id, "velocity": {"x": 900, "y": 9}, "position": {"x": x, "y": y}}),
    "zeros unsent": pair(lambda id, x, y: {"id": id, "position": {"x": x, **({"y": y} if y else {})}}),
    "vector": pair(lambda id, x, y: {"id": id, "pos": [x, y]}),
    "rows": pair(lambda id, x, y: [id, x, y, 100]),
    "numbered fields": pair(lambda id, x, y: {"1": id, "2": {"1": float(x), "2": float(y)}, "3": 100}),
    "unnamed vector": pair(lambda id, x, y: {"node": f"Arena/{id}", "values": [[x, y], 0.5]}),
    "map": lambda n: {"d": {"players": {"7": {"x": n, "y": 0}, "8": {"x": 50, "y": 30}}}},
    "one at a time": lambda n: {"id": 7, "x": n, "y": 0} if n % 2 else {"id": 8, "x": 50, "y": 30},
    "arguments": lambda n: {"node": f"Arena/{7 if n % 2 else 8}", "args": [[n, 0] if n % 2 else [50, 30], n]},
}


@pytest.mark.parametrize("style", STYLES)
def test_each_usual_form_gives_two_things_of_which_one_leaves_a_trail(style):
    view = played(map(STYLES[style], range(10)))
    found = figures(view)
    assert set(found) == {"7", "8"}
    assert (found["8"].x - found["7"].x) / (found["8"].y - found["7"].y) == pytest.approx(41 / 30, rel=0.02)
    trail = [shape for shape in view.picture().shapes if shape.form == "dot"]
    assert len(trail) >= 4
    assert all(dot.colour == found["7"].colour and dot.x < found["7"].x + 2 for dot in trail)


def test_directions_are_not_drawn():
    view = played(
        {"dx": n, "dy": 1.5, "aim": {"x": n, "y": 2}, "velocity": [n, 3], "max": n} for n in range(9)
    )
    assert view.picture().width == 0
    assert view.picture().captions[0].text.startswith("server update dx=8")


def test_a_name_sent_earlier_is_the_label_and_a_farewell_removes_the_thing():
    view = played([{"type": "joined", "id": 7, "name": "ann"}, *map(STYLES["flat"], range(3))])
    assert set(figures(view)) == {"ann", "8"}
    assert set(figures(played([{"type": "playerLeft", "id": 7}], view=view))) == {"8"}


def test_a_thing_that_its_list_leaves_out_fades_and_then_goes():
    alone = [{"units": [{"id": 7, "x": n}]} for n in range(10)]
    view = played([STYLES["flat"](0), *alone])
    assert (figures(view)["8"].colour, figures(view)["7"].colour) == ("grey", "cyan")
    assert set(figures(played(alone, view=view, start=11))) == {"7"}


def test_a_crowd_has_no_labels():
    food = [{"x": n, "y": n % 7} for n in range(40)]
    picture = played({**STYLES["flat"](n), "food": food} for n in range(3)).picture()
    assert sum(shape.form == "box" for shape in picture.shapes) == 40
    assert [caption.text for caption in picture.captions[:2]] == ["food: 40", "units: 2"]


@pytest.mark.parametrize("named", ["units.a,units.b,id=slot", "a, b, id=units.slot", "units.at,id=slot"])
def test_the_option_names_the_fields(named):
    style = pair(lambda id, x, y: {"slot": id, "a": x, "b": y, "at": [x, y], "x": -x, "y": -y})
    found = figures(played(map(style, range(5)), named))
    assert found["7"].x < found["8"].x and found["7"].y < found["8"].y


def test_a_wrong_option_is_explained(tmp_path):
    with pytest.raises(NetcordError, match="two or three numbers of one thing"):
        PositionFields.parse("a.x,b.y")
    result = run("report", SAMPLES / "json" / "arena.pcap", "--position", "q,r", "-w", tmp_path / "out.html")
    assert "no message has the numbers that --position names" in result.err


def test_a_copy_is_left_as_it_was():
    view = played(map(STYLES["flat"], range(3)))
    twin, before = copy.deepcopy(view), view.picture()
    played(map(STYLES["flat"], range(90, 99)), view=view, start=3)
    assert twin.picture() == before != view.picture()


@pytest.mark.parametrize("positions", [(), ("x,y,id=id",), ("pos",)])
def test_any_value_gives_a_picture_that_holds_its_shapes(positions):
    random = Random(1)
    keys = ["x", "y", "z", "id", "pos", "name", "args", "state", "units", "1", "2", "", "ball_x", "ball_y"]

    def value(depth):
        plain = [0, 1, -2.5, 1e-300, 1e300, 10**30, None, True, "", "é", random.random()]
        kind = random.randrange(3 if depth else 1)
        inner = [value(depth - 1) for _ in range(random.randrange(5) if kind else 0)]
        return [random.choice(plain), inner, {random.choice(keys): one for one in inner}][kind]

    view = played([], *positions)
    for tick in range(400):
        played([{random.choice(keys): value(3) for _ in range(3)}], view=view, start=tick)
        assert all(0 <= one.x <= WIDTH and 0 <= one.y <= HEIGHT for one in view.picture().shapes)
    assert view.has_positions
