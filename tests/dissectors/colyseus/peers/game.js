// A small game on Colyseus 0.16 or 0.18.
//   game.js server         prints its port, and serves until it is stopped
//   game.js client URL     plays once, and prints what it was sent as JSON
const [role, url] = process.argv.slice(2);
const { MapSchema } = require("@colyseus/schema");
const { declare, isNew } = require("./declare");

async function serve() {
  const { Server, Room } = require("@colyseus/core");
  const { WebSocketTransport } = require("@colyseus/ws-transport");
  const Player = declare({ name: "string", x: "number", hp: "uint8" });
  const State = declare({ players: { map: Player } });
  const Input = declare({ jump: "boolean", aim: "int16" });
  class Arena extends Room {
    inputs = isNew && this.defineInput(Input);
    onCreate() {
      this.state = new State().assign({ players: new MapSchema() });
      const player = (client) => this.state.players.get(client.sessionId);
      this.onMessage("join", (client, { name }) => {
        player(client).name = name;
        client.send("welcome", { name, seat: 1 });
        return { seated: true };
      });
      this.onMessage("move", (client, { steps }) => steps.forEach(({ dx }) => (player(client).x += dx)));
      this.onMessage(7, (client) => client.sendBytes("skin", new Uint8Array([1, 2, 3])));
      this.onMessage("quit", (client) => this.clock.setTimeout(() => client.send("bye"), 120));
    }
    onJoin(client) {
      this.state.players.set(client.sessionId, new Player().assign({ name: "", x: 0, hp: 100 }));
    }
  }
  const http = require("http").createServer();
  const server = new Server({ transport: new WebSocketTransport({ server: http }), greet: false });
  server.define("arena", Arena);
  await server.listen(0, "127.0.0.1");
  console.log(http.address().port);
}

async function play() {
  const { Client } = require(isNew ? "@colyseus/sdk" : "colyseus.js");
  const room = await new Client(url).joinOrCreate("arena", { region: "eu" });
  const heard = [];
  const over = new Promise((done) =>
    room.onMessage("*", (type, payload) => {
      heard.push([type, ArrayBuffer.isView(payload) ? Array.from(payload) : payload]);
      if (type === "bye") done();
    }),
  );
  await new Promise((done) => room.onStateChange.once(done));
  if (isNew) {
    await room.request("join", { name: "ann" });
    const input = room.input();
    Object.assign(input.data, { jump: true, aim: -3 });
    input.send();
  } else room.send("join", { name: "ann" });
  room.send("move", { steps: [{ dx: 1 }, { dx: 2 }] });
  room.send(7);
  room.send("quit");
  await over;
  console.log(JSON.stringify({ heard, player: room.state.players.get(room.sessionId) }));
  await room.leave();
  process.exit();
}

(role === "server" ? serve : play)();
