// Declares a class in the way of schema 3 or of schema 5. A type is a name, a class, [item], {map} or {set}.
const { schema, t } = require("@colyseus/schema");
const isNew = Boolean(t?.quantized);

function builder(type) {
  if (typeof type === "string") return t[type]();
  if (typeof type === "function") return t.ref(type).optional();
  if (Array.isArray(type)) return t.array(type[0]);
  return type.map ? t.map(type.map) : type.set ? t.set(type.set) : t.quantized(type);
}

function declare(fields, parent) {
  const own = Object.fromEntries(Object.entries(fields).map(([name, type]) => [name, isNew ? builder(type) : type]));
  return parent ? parent[isNew ? "extend" : "extends"](own) : schema(own);
}

module.exports = { declare, isNew };
