// A tiny WebSocket game on loopback: `game.js FORMAT` serves it, and `game.js FORMAT PORT` plays it.
// The client prints what it heard as JSON.
const path = require("path");
const { WebSocket, WebSocketServer } = require("ws");

const [format, port] = process.argv.slice(2);
const { write, read } = {
  json: () => ({ write: JSON.stringify, read: JSON.parse }),
  records() {
    const packr = new (require("msgpackr").Packr)();
    return { write: (message) => packr.pack(message), read: (data) => packr.unpack(data) };
  },
  protobuf() {
    const schema = path.join(__dirname, "../../../../captures/protobuf/arena.proto");
    const Envelope = require("protobufjs").loadSync(schema).lookupType("Envelope");
    return {
      write: ({ type, ...values }) => Envelope.encode({ [type]: values }).finish(),
      read(data) {
        const [[type, values]] = Object.entries(Envelope.toObject(Envelope.decode(data)));
        return { type, ...values };
      },
    };
  },
}[format]();

if (port) {
  const socket = new WebSocket(`ws://127.0.0.1:${port}/`);
  const heard = [];
  socket.on("open", () => socket.send(write({ type: "join", name: "blobby" })));
  socket.on("message", (data) => {
    heard.push(read(data));
    if (heard.at(-1).type === "state") socket.close(1000);
  });
  socket.on("close", () => console.log(JSON.stringify(heard)));
} else {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 }, () => console.log(server.address().port));
  server.on("connection", (socket) =>
    socket.on("message", (data) => {
      socket.send(write({ type: "joined", id: 1, name: read(data).name }));
      socket.send(write({ type: "state", tick: 70, players: [{ id: 1, hp: 100 }, { id: 2, hp: 100 }] }));
    }),
  );
}
