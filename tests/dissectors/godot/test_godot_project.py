import random
import shutil

import pytest

import netcord
from dissectors.godot.project.names import Project
from tests.support.godot_wire import Connection, delta, simplify, spawn, sync, u32, vector2
from tests.support.paths import SAMPLES

SAMPLE = SAMPLES / "godot4"
GDSCRIPT = '''\
@tool
class_name Hero extends "../base.gd"
## @rpc in a comment
const HELP = """
@rpc
func quoted(): pass
"""
@rpc("any_peer", # who
\t"reliable")
@warning_ignore("unused_parameter")

func walk(to: Vector2, speed: float = max(1, 2), tags: Array[String] = ["a,b"]) -> void:
\tvar later = func nested(): pass
func local(): pass
@rpc func Zap(): pass
class Pet extends Node:
\t@rpc
\tfunc bark(): pass
@rpc func _hide(): pass
'''
CSHARP = """\
public partial class Ship : Game.Craft {
    // [Rpc] void Commented() {}
    private class Helper { }
    [Rpc(MultiplayerApi.RpcMode.AnyPeer, CallLocal = true)]
    [Obsolete("no")] private async void Fire(Vector2 at, int[] ids) { Rpc(MethodName.Dock, Rpc("x")); }
    [Rpc] public void Dock() { }
    public void Local() { }
}
"""
SCRIPTS = {
    "base.gd": "extends Node\n@rpc\nfunc heal(): pass\n",
    "base.gd.uid": "uid://base\n",
    "actors/hero.gd": GDSCRIPT,
    "mage.gd": "extends Hero\n@rpc\nfunc cast(): pass\n@rpc\nfunc heal(): pass\n",
    "monk.gd": "extends 'uid://base'\nfunc _ready():\n\trpc_config(&\"pray\", {})\n",
    "Ship.cs": CSHARP,
    "Craft.cs": "public partial class Craft : Node { [Rpc] void Land() {} }",
    "door.tscn": '[sub_resource type="GDScript" id="1"]\nscript/source = "extends Node\n[node]\n'
    '@rpc(\\"any_peer\\")\nfunc knock(): pass\n"\n',
}


def config(name, *properties):
    lines = [f'[sub_resource type="SceneReplicationConfig" id="{name}"]']
    for number, (path, *settings) in enumerate(properties):
        lines += [f"properties/{number}/{one}" for one in (f'path = NodePath("{path}")', *settings)]
    return "\n".join(lines) + "\n"


def synchronizer(name, resource):
    return (
        f'[node name="{name}" type="MultiplayerSynchronizer" parent="."]\nreplication_config = {resource}\n'
    )


SCENES = {
    "": '[autoload]\n\nNet="*res://base.gd"\n\n[input]\n',
    "base.gd": SCRIPTS["base.gd"],
    "main.tscn": '[gd_scene format=3]\n[node name="Main" type="Node"]\n'
    '[node name="Spawner" type="MultiplayerSpawner" parent="."]\n'
    '_spawnable_scenes = PackedStringArray("uid://orc", "res://boss.tscn")\n'
    'spawn_path = NodePath("../Units")\n',
    "orc.tscn": '[gd_scene format=3 uid="uid://orc"]\n'
    '[ext_resource type="SceneReplicationConfig" path="res://aim.tres" id="1_x"]\n'
    + config(
        "a", [".:position", "sync = true"], ["Sprite:frame", "sync = false", "watch = true", "spawn = false"]
    )
    + '[node name="Orc" type="Node2D" groups=["a]"]]\n'
    + synchronizer("Input", 'ExtResource("1_x")')
    + synchronizer("Sync", 'SubResource("a")'),
    "aim.tres": '[gd_resource type="SceneReplicationConfig" format=3]\n[resource]\n'
    'properties/0/path = NodePath(".:aim")\nproperties/0/spawn = false\n',
    "boss.tscn": "[gd_scene format=3]\n"
    '[ext_resource type="PackedScene" uid="uid://orc" path="res://old.tscn" id="1"]\n'
    + config("b", [".:rage"], [".:phase"])
    + '[node name="Boss" instance=ExtResource("1")]\n'
    + '[node name="Sync" parent="." index="1"]\nreplication_config = SubResource("b")\n',
    "bat.tscn": config("c", [".:height"]) + '[node name="Bat"]\n' + synchronizer("Sync", 'SubResource("c")'),
}


def call(node, method):
    return b"\xc0" + bytes([node]) + method.to_bytes(2, "little")


@pytest.mark.parametrize(
    "methods",
    [
        ["Zap", "_hide", "heal", "walk"],
        ["bark"],
        ["Zap", "_hide", "cast", "heal", "walk"],
        ["Dock", "Fire", "Land"],
        ["knock"],
    ],
)
def test_the_checksum_finds_the_script_and_ids_count_its_sorted_methods(methods):
    game = Connection(files=SCRIPTS)
    assert game.client(simplify(1, "Any", *methods)).remark() is None
    names = [game.client(call(1, number)).type for number in range(len(methods) + 1)]
    assert names == [*methods, f"rpc_{len(methods)}"]


def test_methods_from_rpc_config_have_ids_of_their_own():
    game = Connection(files=SCRIPTS)
    game.client(simplify(1, "Monk", "pray", "heal"))
    assert [game.client(call(1, number)).type for number in (0, 0x8000)] == ["heal", "pray"]


def test_another_version_of_a_script_gives_no_names():
    game = Connection(files=SCENES)
    assert game.client(simplify(1, "Net", "heal", "new")).remark() == "no script of the project fits"
    assert game.client(call(1, 0)).type == "rpc_0"


def test_a_call_that_overtakes_its_checksum_is_named_by_its_path():
    assert Connection(files=SCENES).client(b"\xa0" + u32(1 << 31 | 6) + b"\0Net\0").type == "heal"


def test_a_new_call_takes_the_types_of_its_parameters_and_keeps_its_name_on_another_node():
    game = Connection(files=SCRIPTS)
    game.server(simplify(1, "A", "Zap", "_hide", "heal", "walk"))
    message = game.build("client", "walk", node="A", args=[[1, 2], 0])
    assert message.raw[5:] == b"\x03\x02" + vector2(1, 2) + u32(3, 0) + b"A\0"
    assert message.edit({"node": "B"}).type == "walk"
    with pytest.raises(netcord.NetcordError, match=r"no @rpc method wolk\. Did you mean walk"):
        game.build("client", "wolk", node="A")


def test_spawns_and_state_are_named_through_uids_resources_and_inherited_scenes():
    game = Connection(files=SCENES)
    game.server(simplify(1, "Game/Main/Spawner"))
    orc = game.server(spawn(1, "7", 1, [2], vector2(1, 2))).fields
    assert (orc["node"], orc["file"]) == ("Game/Main/Units/7", "res://orc.tscn")
    assert orc["state"] == {"position": [1, 2]}
    boss = game.server(spawn(1, "8", 3, [4, 5], b"\x01\x81", scene=1))
    assert boss.fields["state"] == {"rage": False, "phase": True}
    assert game.server(sync((2, vector2(3, 4)), (4, b"\x02\x05"))).fields["nodes"] == [
        {"node": "Game/Main/Units/7", "position": [3, 4]},
        {"node": "Game/Main/Units/8", "aim": 5},
    ]
    assert game.server(delta(2, 1, b"\x02\x03")).fields["nodes"][0]["Sprite:frame"] == 3
    game.client(simplify(1, "Game/Main/Units/7/Sync"))
    assert "position" in game.client(sync((1 << 31 | 1, vector2(3, 4)))).fields["nodes"][0]


@pytest.mark.parametrize(("path", "name"), [("Cave/Bat2/Sync", "height"), ("Cave/Thing/Sync", "values")])
def test_values_stay_unnamed_where_the_scenes_that_fit_disagree(path, name):
    game = Connection(files=SCENES)
    game.server(simplify(1, path))
    assert list(game.server(sync((1 << 31 | 1, b"\x02\x05"))).fields["nodes"][0]) == ["node", name]


def test_damaged_and_circular_projects_load():
    chance = random.Random(1)
    circular = {
        "a.gd": 'extends "a.gd"\n@rpc\nfunc f(): pass',
        "a.tscn": '[ext_resource path="res://a.tscn" id="1"]\n[node name="A" instance=ExtResource("1")]',
    }
    for _ in range(150):
        files = SCRIPTS | SCENES
        for name in chance.sample(sorted(files), 8):
            at = chance.randrange(len(files[name]))
            files[name] = files[name][:at] + chance.choice(['"', "\n", "[", ""]) + files[name][at + 9 :]
        assert (("f",), ()) in [script.methods for script in Project(files | circular).scripts.values()]


def types(project):
    return {event.type for event in netcord.read(SAMPLE / "two-players.pcapng", load=project)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_project_as_windows_saves_it_loads_by_its_folder(tmp_path, encoding):
    for path in (SAMPLE / "project").iterdir():
        (tmp_path / path.name).write_text(path.read_text(), encoding, newline="\r\n")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert {"join", "welcome", "move", "chat"} <= types(tmp_path)
    assert list(netcord.read(SAMPLE / "enet.pcapng", "nodes.health == 0", load=tmp_path))


def test_ignored_folders_are_not_read(tmp_path):
    shutil.copytree(SAMPLE / "project", tmp_path / "old")
    (tmp_path / "old" / "project.godot").rename(tmp_path / "project.godot")
    assert "chat" in types(tmp_path)
    (tmp_path / "old" / ".gdignore").touch()
    assert "chat" not in types(tmp_path)


@pytest.mark.parametrize(
    ("name", "reason"), [("arena.gd", r"load the project\.godot"), ("no/project.godot", "doesn't exist")]
)
def test_a_wrong_file_is_refused(name, reason):
    with pytest.raises(netcord.NetcordError, match=reason):
        types(SAMPLE / "project" / name)
