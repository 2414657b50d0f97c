extends Node2D

var aim := 0.0
var health := 100:
	set(value):
		health = value
		printerr("@ health ", [value])


func _enter_tree():
	$Input.set_multiplayer_authority(name.to_int())


@rpc("any_peer", "unreliable_ordered")
func move(to: Vector2):
	position = to
	printerr("@ move ", var_to_str([to]))
