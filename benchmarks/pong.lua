-- The peer: a plain Pong dissector, as someone would write it for Wireshark by hand.
local pong = Proto("pong", "Pong")
local f = {
    type = ProtoField.uint8("pong.type", "Type", base.DEC, nil, 0xc0),
    round = ProtoField.uint16("pong.round", "Round", base.DEC, nil, 0x3fff),
    random = ProtoField.uint32("pong.random", "Random"),
    position = ProtoField.uint16("pong.position", "Position", base.DEC, nil, 0x03ff),
    velocity = ProtoField.int16("pong.velocity", "Velocity"),
    x = ProtoField.uint16("pong.x", "X", base.DEC, nil, 0x03ff),
    y = ProtoField.uint16("pong.y", "Y", base.DEC, nil, 0x03ff),
    vx = ProtoField.int16("pong.vx", "VX"),
    vy = ProtoField.int16("pong.vy", "VY"),
}
pong.fields = f
local sizes = { [0] = 6, 4, 8, 1 }

local function size_at(tvb, _, offset)
    return sizes[tvb(offset, 1):bitfield(0, 2)]
end

local function message(tvb, _, root)
    local tree, kind = root:add(pong, tvb()), tvb(0, 1):bitfield(0, 2)
    tree:add(f.type, tvb(0, 1))
    if kind == 0 then
        tree:add(f.round, tvb(0, 2))
        tree:add(f.random, tvb(2, 4))
    elseif kind == 1 then
        tree:add(f.position, tvb(0, 2))
        tree:add(f.velocity, tvb(2, 2))
    elseif kind == 2 then
        tree:add(f.x, tvb(0, 2))
        tree:add(f.y, tvb(2, 2))
        tree:add(f.vx, tvb(4, 2))
        tree:add(f.vy, tvb(6, 2))
    end
    return tvb:len()
end

function pong.dissector(tvb, _, root)
    dissect_tcp_pdus(tvb, root, 1, size_at, message)
    return tvb:len()
end

DissectorTable.get("tcp.port"):add(5432, pong)
