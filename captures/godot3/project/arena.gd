# A small game on loopback that prints all that it is sent.
# The environment gives ROLE (server, or a player's name), PORT, and OVER (enet or websocket).
extends Node

const STEPS = 20
var role = OS.get_environment("ROLE")
var step = 0
remote var health = 100 setget set_health


func _ready():
	Engine.target_fps = 30
	get_tree().network_peer = open(int(OS.get_environment("PORT")))
	get_tree().connect("connected_to_server", self, "rpc_id", [1, "join", role, Color(1, 0.5, 0)])
	get_tree().connect("server_disconnected", get_tree(), "quit")
	get_tree().connect("network_peer_disconnected", self, "left")
	note("ready", [])


func open(port):
	var peer
	if OS.get_environment("OVER") != "websocket":
		peer = NetworkedMultiplayerENet.new()
		peer.set_bind_ip("127.0.0.1")
		if role == "server":
			peer.create_server(port)
		else:
			peer.create_client("127.0.0.1", port)
	elif role == "server":
		peer = WebSocketServer.new()
		peer.set_bind_ip("127.0.0.1")
		peer.listen(port, [], true)
	else:
		peer = WebSocketClient.new()
		peer.connect_to_url("ws://127.0.0.1:%d" % port, [], true)
	return peer


func _process(_delta):
	if step == 0 or step > STEPS:
		return
	rpc_unreliable_id(1, "move", Vector2(step * 8, 64))
	if step % 5 == 0:
		rpc("chat", "hi %d" % (step / 5))
	if step == STEPS:
		rpc_id(1, "leave")
	step += 1


remote func join(player, color):
	note("join", [player, color])
	rpc_id(get_tree().get_rpc_sender_id(), "welcome", {"map": "dunes", "start": Vector2(0, 64)})


remote func welcome(level):
	note("welcome", [level])
	step = 1


remote func move(to):
	note("move", [to])


remote func chat(text):
	note("chat", [text])


remote func leave():
	rset_id(get_tree().get_rpc_sender_id(), "health", 0)
	rpc_id(get_tree().get_rpc_sender_id(), "bye")


remote func bye():
	note("bye", [])
	get_tree().network_peer = null
	get_tree().quit()


func set_health(value):
	health = value
	note("health", [value])


func left(_id):
	note("left", [])


func note(what, values):
	printerr("@ ", what, " ", var2str(values).replace("\n", " "))
