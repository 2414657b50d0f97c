-- Wireshark's side: fields, the choice of dialect, the tree and reassembly.

local name = declaration.name
local is_free, proto = pcall(Proto, name, name .. " (netcord)")
if not is_free then
  name = "netcord_" .. name
  proto = Proto(name, name .. " (netcord)")
end

local registered, taken = {}, {}
for index, field in ipairs(declaration.fields) do
  local path, make = name .. "." .. field.path, ProtoField[field.type]
  taken[field.path] = true
  if field.type:find("int") then
    registered[index] = make(path, field.label, base.DEC, field.names, nil, field.doc)
  elseif field.type == "bool" then
    registered[index] = make(path, field.label, base.NONE, nil, nil, field.doc)
  elseif field.type == "double" then
    registered[index] = make(path, field.label, nil, field.doc)
  else
    registered[index] = make(path, field.label, field.type == "bytes" and base.NONE or base.UNICODE, field.doc)
  end
end

local function own_field(make, path, label)
  while taken[path] do path = path .. "_" end
  registered[#registered + 1] = make(name .. "." .. path, label)
  return registered[#registered]
end

local type_field = own_field(ProtoField.string, "type", "Message type")
local undecoded_field = own_field(ProtoField.bytes, "undecoded", "Bytes that are no message")
local dialect_field = #declaration.dialects > 1 and own_field(ProtoField.string, declaration.option, "Dialect")
proto.fields = registered

local function warning(path, summary)
  return ProtoExpert.new(name .. ".expert." .. path, summary, expert.group.PROTOCOL, expert.severity.WARN)
end

local bad_value, no_message = warning("range", "Value out of range"), warning("framing", "No whole message")
proto.experts = {bad_value, no_message}

if dialect_field then
  local choices = {{1, "auto", 0}}
  for index, dialect in ipairs(declaration.dialects) do choices[index + 1] = {index + 1, dialect.name, index} end
  proto.prefs[declaration.option] =
    Pref.enum(declaration.option, declaration.preferred, "How the messages are laid out", choices, false)
end

-- A reading is a guess at a direction's dialect and at who sends in it.
local readings = {}
for index, dialect in ipairs(declaration.dialects) do
  for _, side in ipairs(declaration.has_sides and {"client", "server"} or {"either"}) do
    local messages = {}
    for _, message in ipairs(dialect.messages) do
      if (message.sender or side) == side then messages[#messages + 1] = message end
    end
    readings[#readings + 1] = {dialect = index, side = side, messages = messages}
  end
end

local settled, waiting_since = {}, {}
function proto.init() settled, waiting_since = {}, {} end

-- Wireshark dissects a packet again whenever it likes, so only earlier packets may count.
local function settled_before(pinfo, direction)
  local entry = settled[direction]
  return entry and entry.frame < pinfo.number and entry.reading or nil
end

local function try_reading(tvb, data, reading, is_stream)
  local trial = {reading = reading, reached = 0, messages = 0, magnitude = 0, alive = true}
  while trial.reached < math.min(#data, 1024) do
    local message, needed = read_message(tvb, data, trial.reached, reading.messages, is_stream)
    if not message or message.faulty then
      trial.waits = not message and needed ~= nil
      trial.alive = trial.waits
      break
    end
    trial.first_size = trial.first_size or message.position
    trial.reached, trial.messages = message.position, trial.messages + 1
    trial.magnitude = trial.magnitude + message.magnitude
  end
  return trial
end

-- TCP may cut anywhere and peers have bugs, so the expected reading gives way only to good evidence.
local function beats(rival, best)
  if not rival.alive or (rival.waits and rival.messages < 2) then return false end
  if not best.alive then return rival.reached > best.reached end
  if rival.first_size == best.first_size then
    -- The wrong byte order makes small numbers large. The magnitude is a sum of logarithms.
    return rival.reached == best.reached and rival.magnitude < math.min(best.magnitude - 4, best.magnitude / 2)
  end
  return best.waits and rival.reached >= best.reached + 8 and rival.reached > 8
end

-- The reading of this direction, or nil to wait for more data.
local function choose_reading(tvb, data, pinfo, is_stream, can_wait)
  if #readings == 1 then return readings[1] end
  local source, target = tostring(pinfo.src) .. " " .. pinfo.src_port, tostring(pinfo.dst) .. " " .. pinfo.dst_port
  local direction = pinfo.port_type .. source .. ">" .. target
  local known = settled_before(pinfo, direction)
  if known then return known end
  local reverse = settled_before(pinfo, pinfo.port_type .. target .. ">" .. source)
  local forced = dialect_field and proto.prefs[declaration.option] or 0
  local dialect = forced > 0 and forced or reverse and reverse.dialect or 1
  local side = pinfo.match_uint == pinfo.dst_port and "client" or "server"
  if reverse then side = reverse.side == "client" and "server" or "client" end
  if not declaration.has_sides then side = "either" end

  local trials, best = {}, nil
  for _, reading in ipairs(readings) do
    if forced == 0 or forced == reading.dialect then
      trials[#trials + 1] = try_reading(tvb, data, reading, is_stream)
      if reading.dialect == dialect and reading.side == side then best = trials[#trials] end
    end
  end
  for _, trial in ipairs(trials) do
    if beats(trial, best) then best = trial end
  end
  local is_disputed = false
  for _, trial in ipairs(trials) do
    if trial.alive and trial.reading.side == side and trial.first_size ~= best.first_size then is_disputed = true end
  end
  -- Whole messages in one segment are believed. Where a sender cuts them up, one fit may be chance.
  local is_cut_up = (waiting_since[direction] or pinfo.number) < pinfo.number
  local is_unsure = best.messages == 0 or (best.messages == 1 and is_disputed and (best.waits or is_cut_up))
  local may_be_another = best.alive or (is_disputed and is_cut_up)
  if can_wait and is_unsure and may_be_another then
    waiting_since[direction] = waiting_since[direction] or pinfo.number
    return nil
  end
  if best.alive and best.messages > 0 and not settled[direction] then
    settled[direction] = {frame = pinfo.number, reading = best.reading}
  end
  return best.reading
end

local function text_of(node)
  local field, value = declaration.fields[node.step.field], node.value
  if field and field.type == "bool" and not node.faulty then return tostring(value == 1) end
  if type(value) == "string" then return '"' .. value:gsub("%c", " ") .. '"' end
  if field and field.names and field.names[plain(value)] then return field.names[plain(value)] end
  return type(value) == "number" and string.format("%.15g", value) or value and tostring(value)
end

local function add_nodes(tree, tvb, nodes)
  for _, node in ipairs(nodes) do
    local range, step, item = tvb:range(node.start, node.size), node.step, tree
    if node.children then
      add_nodes(tree:add(range, step.name), tvb, node.children)
    elseif node.value == nil then
      tree:add(registered[step.field], range)
    elseif step.field then
      local kind, value = declaration.fields[step.field].type, node.value
      if kind == "bool" then value = value ~= 0 end
      if kind == "uint64" and type(value) == "number" then value = UInt64.new(value) end
      if kind == "int64" and type(value) == "number" then
        value = Int64.new(value)
      elseif kind == "int64" and not step.signed then
        value = with_sign(value, 64)
      end
      item = tree:add(registered[step.field], range, value)
    end
    if node.faulty then
      item:add_proto_expert_info(bad_value, step.name .. " is " .. text_of(node) .. "; expected " .. step.expected)
    end
  end
end

local function add_message(tree, tvb, start, message, reading)
  local words = {message.type}
  for _, node in ipairs(message.nodes) do
    local text = node.step.field and text_of(node)
    if text then words[#words + 1] = node.step.name .. "=" .. text end
  end
  local range = tvb:range(start, message.position - start)
  local branch = tree:add(proto, range):append_text(", " .. message.type)
  branch:add(type_field, range, message.type)
  if dialect_field then branch:add(dialect_field, range, declaration.dialects[reading.dialect].name):set_generated() end
  add_nodes(branch, tvb, message.nodes)
  return table.concat(words, " ")
end

local function ask_for_more(pinfo, start, missing)
  -- From Lua 5.3 on, a length that was read from the wire is a float, which Wireshark refuses here.
  pinfo.desegment_offset = math.floor(start)
  pinfo.desegment_len = missing > 1024 and math.floor(missing) or DESEGMENT_ONE_MORE_SEGMENT
end

local function dissect(tvb, pinfo, tree, is_stream)
  local data, start, lines = tvb:raw(), 0, {}
  local can_wait = is_stream and pinfo.can_desegment > 0 and tvb:len() == tvb:reported_len()
  local reading = choose_reading(tvb, data, pinfo, is_stream, can_wait)
  if not reading then ask_for_more(pinfo, 0, 1) end
  while reading and start < #data do
    local message, needed = read_message(tvb, data, start, reading.messages, is_stream)
    if message then
      lines[#lines + 1] = add_message(tree, tvb, start, message, reading)
      start = message.position
    else
      local stop = needed or frame_end(tvb, data, start, reading.messages) or #data
      if stop > #data and can_wait then
        ask_for_more(pinfo, start, stop - #data)
        break
      end
      local range = tvb:range(start, math.min(stop, #data) - start)
      tree:add(proto, range):add(undecoded_field, range):add_proto_expert_info(no_message)
      lines[#lines + 1] = range:len() .. " bytes that are no message"
      start = stop
    end
  end
  if #lines > 0 then
    -- One segment can end a reassembled message and hold more, which comes as a second call.
    local again = tostring(pinfo.cols.protocol) == name:upper()
    pinfo.cols.protocol = name:upper()
    if again then pinfo.cols.info:append(", ") else pinfo.cols.info:clear() end
    pinfo.cols.info:append(table.concat(lines, ", "))
  end
  return #data
end

local TCP_PORTS = 2
local over_websocket = Field.new("websocket.opcode")
function proto.dissector(tvb, pinfo, tree)
  if tvb:len() == 0 then return 0 end
  return dissect(tvb, pinfo, tree, pinfo.port_type == TCP_PORTS and not over_websocket())
end

for _, transport in ipairs(declaration.ports) do
  local ports = DissectorTable.get(transport.table)
  if transport.port then ports:add(transport.port, proto) else ports:add_for_decode_as(proto) end
end
