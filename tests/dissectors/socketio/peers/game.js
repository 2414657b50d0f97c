// The game of game.py on Node's socket.io, with the same arguments. The server also serves it as a page.
const [role, parserName, url, transports] = process.argv.slice(2);
const options = parserName === "msgpack" ? { parser: require("socket.io-msgpack-parser") } : {};

async function play(io, url, options) {
  const heard = [];
  const hex = (bytes) => Array.from(new Uint8Array(bytes), (byte) => byte.toString(16).padStart(2, "0")).join("");
  const shown = (value) => (value instanceof ArrayBuffer || ArrayBuffer.isView(value) ? hex(value) : value);
  const [game, lobby] = ["/", "/lobby"].map((name) => io(url + name, { ...options, reconnection: false }));
  for (const socket of [game, lobby]) socket.onAny((...event) => heard.push(event.map(shown)));
  await Promise.all([game, lobby].map((socket) => new Promise((done) => socket.on("connect", done))));
  heard.push(["seated", await game.emitWithAck("join", { name: "ann" })]);
  for (let seq = 0; seq < 4; seq++) {
    game.emit("move", { seq, dx: 1 });
    await new Promise((done) => setTimeout(done, 20));
  }
  lobby.emit("skin", { name: "spots", png: new Uint8Array([0x00, 0x1e, 0xff]).buffer });
  game.emit("leave");
  await new Promise((done) => game.on("bye", done));
  lobby.disconnect();
  game.disconnect();
  return heard;
}

if (role === "client") {
  play(require("socket.io-client"), url, { ...options, transports: transports.split(",") }).then((heard) =>
    console.log(JSON.stringify(heard)),
  );
} else {
  const page = `<!doctype html><script src="/socket.io/socket.io.min.js"></script><script>${play}</script>`;
  const http = require("http").createServer((request, response) => {
    response.writeHead(200, { "Content-Type": "text/html" }).end(page);
  });
  const server = require("socket.io")(http, { ...options, httpCompression: { threshold: 0 } });
  server.on("connection", (socket) => {
    socket.on("join", (player, answer) => answer({ name: player.name, seat: 1 }));
    socket.on("move", ({ seq, dx }) => socket.emit("state", { seq, players: [{ x: dx, hp: 100 }] }));
    socket.on("leave", () => socket.emit("bye"));
  });
  server.of("/lobby").on("connection", (socket) => {
    socket.on("skin", ({ name, png }) => socket.emit("wearing", name, png));
  });
  http.listen(0, "127.0.0.1", () => console.log(http.address().port));
}
