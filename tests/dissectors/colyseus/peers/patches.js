// Changes a state at random, and prints its schema, each patch, and what the library's own client makes of it.
const { ArraySchema, MapSchema, SetSchema, Encoder, Reflection } = require("@colyseus/schema");
const { declare, isNew } = require("./declare");
console.warn = console.error = () => {};
Encoder.BUFFER_SIZE = 1 << 18;

let seed = 1;
const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
const pick = (items) => items[below(items.length)];
const SCALARS = {
  number: () => pick([below(128), -below(40), below(70000), -below(70000), 2 ** 31 + below(9), below(99) / 7, 2 ** 60]),
  string: () => pick(["", "é世🎮", "x".repeat(below(300))]),
  boolean: () => below(2) === 1,
  int8: () => below(256) - 128,
  uint16: () => below(65536),
  int32: () => -below(2 ** 30),
  int64: () => -below(2 ** 30) * 4096,
  float32: () => below(99) / 7,
  float64: () => below(99) / 7,
};
const plain = Object.fromEntries(Object.keys(SCALARS).map((type) => [`a_${type}`, type]));
const Item = declare({ ...plain, ...(isNew ? { turn: { min: -4, max: 4, bits: 8 } } : {}) });
const Rare = declare({ bonus: "number" }, Item);
const Player = declare({ held: Item, bag: [Item], scores: ["number"] });
const Root = declare({ players: { map: Player }, tags: { map: "string" }, loot: { set: Item }, boss: Player });

function changed(item) {
  for (const type in SCALARS) if (below(3) === 0) item[`a_${type}`] = SCALARS[type]();
  if (isNew) item.turn = below(800) / 100 - 4;
  return item;
}
const newItem = () => changed(below(3) ? new Item() : new Rare().assign({ bonus: below(9) }));
const newPlayer = () => new Player().assign({ held: newItem(), bag: new ArraySchema(), scores: new ArraySchema() });

function changeArray(array, make) {
  const at = below(array.length || 1);
  pick([
    ...Array(5).fill(() => array.push(make())),
    () => array.pop(),
    () => array.shift(),
    () => array.unshift(make()),
    () => array.splice(at, 1),
    () => array.length && (array[at] = make()),
    () => below(3) || array.clear(),
    () => array.reverse(),
  ])();
}

function change(root) {
  const key = `k${below(4)}`;
  const player = root.players.get(key) ?? root.boss;
  pick([
    () => root.players.set(key, newPlayer()),
    () => below(2) || root.players.delete(key),
    () => root.tags.set(key, SCALARS.string()),
    () => (below(4) ? root.tags.delete(key) : root.tags.clear()),
    () => root.loot.add(newItem()),
    () => (root.boss = below(2) ? player : newPlayer()),
    () => (player.held = pick([newItem(), undefined, player.bag[0]])),
    () => player.held && changed(player.held),
    () => player.bag.length && changed(pick(player.bag)),
    () => below(4) || (player.scores = new ArraySchema(1, 2)),
    ...Array(3).fill(() => changeArray(player.bag, newItem)),
    ...Array(3).fill(() => changeArray(player.scores, SCALARS.number)),
  ])();
}

function run() {
  const root = new Root().assign({ players: new MapSchema(), tags: new MapSchema(), loot: new SetSchema(), boss: newPlayer() });
  const encoder = new Encoder(root);
  const reflection = Buffer.from(Reflection.encode(encoder));
  const client = Reflection.decode(reflection);
  const steps = [];
  for (let step = 0; step < 60; step++) {
    for (let count = below(4); count > 0; count--) change(root);
    const patch = Buffer.from(step ? encoder.encode() : encoder.encodeAll());
    encoder.discardChanges();
    // Some runs of changes put the library's client out of step with its own server. Those prove nothing.
    let hasFailed = false;
    console.warn = console.error = () => (hasFailed = true);
    try {
      client.decode(patch);
      if (hasFailed) break;
      steps.push([patch.toString("hex"), JSON.parse(JSON.stringify(client.state.toJSON()))]);
    } catch {
      break;
    }
  }
  return { schema: reflection.toString("hex"), steps };
}

console.log(JSON.stringify(Array.from({ length: Number(process.argv[2]) }, run)));
