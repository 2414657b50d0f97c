# A small game on loopback that prints all that it is sent.
# The environment gives ROLE (server, or a player's name), PORT, and OVER (enet or websocket).
extends Node

const STEPS = 20
var role := OS.get_environment("ROLE")
var step := 0


func _ready():
	multiplayer.multiplayer_peer = open(int(OS.get_environment("PORT")))
	multiplayer.connected_to_server.connect(func(): join.rpc_id(1, role, Color(1, 0.5, 0)))
	multiplayer.server_disconnected.connect(get_tree().quit)
	multiplayer.peer_disconnected.connect(func(_id): note("left", []))
	note("ready", [])


func open(port: int) -> MultiplayerPeer:
	if OS.get_environment("OVER") == "websocket":
		var socket := WebSocketMultiplayerPeer.new()
		if role == "server":
			socket.create_server(port, "127.0.0.1")
		else:
			socket.create_client("ws://127.0.0.1:%d" % port)
		return socket
	var peer := ENetMultiplayerPeer.new()
	peer.set_bind_ip("127.0.0.1")
	if role == "server":
		peer.create_server(port)
	else:
		peer.create_client("127.0.0.1", port)
	return peer


func _process(_delta):
	if step == 0 or step > STEPS:
		return
	var player := $Players.get_node(str(multiplayer.get_unique_id()))
	player.move.rpc_id(1, Vector2(step * 8, 64))
	if step % 5 == 0:
		player.aim += 0.25
		chat.rpc("hi %d" % (step / 5))
	if step == STEPS:
		leave.rpc_id(1)
	step += 1


@rpc("any_peer", "reliable")
func join(who: String, color: Color):
	note("join", [who, color])
	var player: Node2D = load("res://player.tscn").instantiate()
	player.name = str(multiplayer.get_remote_sender_id())
	$Players.add_child(player)
	welcome.rpc_id(multiplayer.get_remote_sender_id(), {"map": "dunes", "start": Vector2(0, 64)})


@rpc("reliable")
func welcome(level: Dictionary):
	note("welcome", [level])
	step = 1


@rpc("any_peer", "reliable")
func chat(text: String):
	note("chat", [text])


@rpc("any_peer", "reliable")
func leave():
	var id := multiplayer.get_remote_sender_id()
	$Players.get_node(str(id)).health = 0
	await get_tree().create_timer(0.1).timeout
	$Players.get_node(str(id)).free()
	bye.rpc_id(id)


@rpc("reliable")
func bye():
	note("bye", [])
	multiplayer.multiplayer_peer.disconnect_peer(1)
	await get_tree().create_timer(0.2).timeout
	get_tree().quit()


func note(what: String, values: Array):
	printerr("@ ", what, " ", var_to_str(values).replace("\n", " "))
