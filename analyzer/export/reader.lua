-- Reading: bytes and the tables above give a list of nodes. Written for Lua 5.2 to 5.4, so with no bit operators.

local MISMATCH = {}
local forms = {}

local function take(cursor, size)
  local start = cursor.position
  if size < 0 or (cursor.framed and start + size > cursor.limit) then error(MISMATCH) end
  if start + size > cursor.limit then error({needed = start + size}) end
  cursor.position = start + size
  return start
end

local function plain(number)
  return type(number) == "userdata" and number:tonumber() or number
end

local function within(runs, number)
  for _, run in ipairs(runs) do
    if run[1] <= number and number <= run[2] then return true end
  end
  return false
end

local function with_sign(value, bits)
  if bits > 32 then return Int64.new(value:lower(), value:higher()):lshift(64 - bits):arshift(64 - bits) end
  return value >= 2 ^ (bits - 1) and value - 2 ^ bits or value
end

-- Where some bits lie in a number of `size` bytes: the offset of the first byte, and how many bytes.
local function bytes_of(size, little, shift, bits)
  local low, high = math.floor(shift / 8), math.floor((shift + bits - 1) / 8)
  return little and low or size - 1 - high, high - low + 1
end

local function extract(data, start, size, little, shift, bits)
  local value = bits > 32 and UInt64.new(0) or 0
  for place = math.floor((shift + bits - 1) / 8), math.floor(shift / 8), -1 do
    local byte = data:byte(start + (little and place + 1 or size - place))
    local from, to = math.max(shift - 8 * place, 0), math.min(shift + bits - 8 * place, 8)
    value = value * 2 ^ (to - from) + math.floor(byte / 2 ^ from) % 2 ^ (to - from)
  end
  return value
end

local function record(cursor, nodes, step, start, size, value)
  local node = {step = step, start = start, size = size, value = value}
  if step.accepts and not within(step.accepts, plain(value)) then
    node.faulty, cursor.faulty = true, true
  end
  if step.bits and step.field then cursor.magnitude = cursor.magnitude + math.log(1 + math.abs(plain(value))) end
  if step.field or node.faulty then nodes[#nodes + 1] = node end
  return value
end

function forms.block(cursor, step, nodes, values)
  local start = cursor.position
  for _, slot in ipairs(step.slots) do
    local offset, size = bytes_of(step.size, step.little, slot.shift, slot.bits)
    if start + offset + size <= cursor.limit then
      local value = extract(cursor.data, start, step.size, step.little, slot.shift, slot.bits)
      if slot.tag and not cursor.measuring and not within(slot.tag, plain(value)) then error(MISMATCH) end
      if slot.signed then value = with_sign(value, slot.bits) end
      values[slot.name] = record(cursor, nodes, slot, start + offset, size, value)
    end
  end
  take(cursor, step.size)
end

function forms.integer(cursor, step, nodes)
  local size = math.floor(step.bits / 8)
  local start = take(cursor, size)
  local value = extract(cursor.data, start, size, step.little, 0, step.bits)
  return record(cursor, nodes, step, start, size, step.signed and with_sign(value, step.bits) or value)
end

function forms.varint(cursor, step, nodes)
  local start, value = cursor.position, UInt64.new(0)
  for shift = 0, step.bits - 1, 7 do
    local byte = cursor.data:byte(take(cursor, 1) + 1)
    if byte % 128 >= 2 ^ (step.bits - shift) then break end
    value = value + UInt64.new(byte % 128):lshift(shift)
    if byte < 128 then
      if step.style == "zigzag" then
        local half = with_sign(value:rshift(1), 64)
        value = value:lower() % 2 == 1 and Int64.new(-1) - half or half
      end
      if step.bits <= 32 then value = value:tonumber() end
      if step.style == "signed" then value = with_sign(value, step.bits) end
      return record(cursor, nodes, step, start, cursor.position - start, value)
    end
  end
  error(MISMATCH)
end

local function half_float(bits)
  local sign, exponent, fraction = bits >= 32768 and -1 or 1, math.floor(bits / 1024) % 32, bits % 1024
  if exponent == 31 then return fraction == 0 and sign * math.huge or math.abs(0 / 0) end
  return sign * (exponent == 0 and fraction * 2 ^ -24 or (1024 + fraction) * 2 ^ (exponent - 25))
end

function forms.float(cursor, step, nodes)
  local start = take(cursor, step.size)
  local range, value = cursor.tvb:range(start, step.size), nil
  if step.size == 2 then
    value = half_float(step.little and range:le_uint() or range:uint())
  else
    value = step.little and range:le_float() or range:float()
  end
  return record(cursor, nodes, step, start, step.size, value)
end

-- A count is a number, the name of an earlier field, a prefix, or nil for "all that is left".
local function count_of(cursor, count, values)
  if type(count) == "table" then return plain(forms[count.form](cursor, count, {})) end
  if type(count) == "string" then return plain(values[count] or 0) end
  return count
end

local function size_before(cursor, delimiter)
  local wide = not delimiter:find("[^\0]")
  local found = cursor.position
  repeat
    found = cursor.data:find(delimiter, found + 1, true)
    if not found or found - 1 + #delimiter > cursor.limit then take(cursor, cursor.limit - cursor.position + 1) end
  until not wide or (found - 1 - cursor.position) % #delimiter == 0
  return found - 1 - cursor.position
end

function forms.string(cursor, step, nodes, values)
  local size = step.delimiter and size_before(cursor, step.delimiter)
    or count_of(cursor, step.count, values)
    or cursor.limit - cursor.position
  local start = take(cursor, size + #(step.delimiter or ""))
  local value = nil
  if step.encoding then
    local encoding = _G[step.encoding] + (step.little and ENC_LITTLE_ENDIAN or 0)
    value = size == 0 and "" or cursor.tvb:range(start, size):string(encoding):match("^[^\0]*")
  end
  return record(cursor, nodes, step, start, size, value)
end

function forms.length(cursor, step, _, values, start)
  local size = count_of(cursor, step.count, values)
  local stop = (step.whole and start or cursor.position) + size - step.plus
  if stop < cursor.position or (step.count.accepts and not within(step.count.accepts, size)) then error(MISMATCH) end
  local body = take(cursor, stop - cursor.position)
  if cursor.measuring then error({stop = cursor.position}) end
  cursor.limit, cursor.position, cursor.framed = cursor.position, body, true
end

function forms.list(cursor, step, nodes, values)
  local node = {step = step, start = cursor.position, children = {}}
  local count, done = count_of(cursor, step.count, values), 0
  -- No item is shorter than a byte, so a wild count is refused without reading any.
  if count and count > cursor.limit - cursor.position then take(cursor, count) end
  while (count and done < count) or (not count and cursor.position < cursor.limit) do
    local start = cursor.position
    forms[step.item.form](cursor, step.item, node.children, values)
    if cursor.position == start then error(MISMATCH) end
    done = done + 1
  end
  node.size = cursor.position - node.start
  nodes[#nodes + 1] = node
end

local function holds(condition, values)
  local row = 0
  for _, input in ipairs(condition.inputs) do
    local value = values[input.name]
    row = row * (input.count + 1) + (value and value - input.least or input.count)
  end
  local place = math.floor(row / 4) + 1
  return math.floor(tonumber(condition.answers:sub(place, place), 16) / 2 ^ (row % 4)) % 2 == 1
end

local function read_layout(cursor, layout)
  local start, limit, framed = cursor.position, cursor.limit, cursor.framed
  local nodes, values, has_length = {}, {}, false
  for _, step in ipairs(layout.steps) do
    if (not step.when or holds(step.when, values)) and (not step.optional or cursor.position < cursor.limit) then
      take(cursor, (start - cursor.position) % (step.align or 1))
      local value = forms[step.form](cursor, step, nodes, values, start)
      if step.name then values[step.name] = value end
      has_length = has_length or step.form == "length"
    end
  end
  take(cursor, (start - cursor.position) % (layout.align or 1))
  if has_length and cursor.position ~= cursor.limit then error(MISMATCH) end
  cursor.limit, cursor.framed = limit, framed
  return nodes
end

function forms.group(cursor, step, nodes)
  local start = cursor.position
  local children = read_layout(cursor, step.layout)
  nodes[#nodes + 1] = {step = step, start = start, size = cursor.position - start, children = children}
end

-- Gives the message, or else nil and why not: MISMATCH, {needed = offset} or, when measuring, {stop = offset}.
local function attempt(tvb, data, start, layout, measuring)
  local cursor = {tvb = tvb, data = data, position = start, limit = #data, magnitude = 0, measuring = measuring}
  local succeeded, result = pcall(read_layout, cursor, layout)
  if not succeeded then
    if type(result) ~= "table" then error(result, 0) end
    return nil, result
  end
  if cursor.position == start then return nil, MISMATCH end
  cursor.type, cursor.nodes = layout.type, result
  return cursor
end

-- The first type that decodes without a fault, else the first that decodes at all. In a datagram, a type that
-- takes all the bytes comes before one that leaves some.
-- Otherwise nil, and the offset that the data must reach if one still could.
local function read_message(tvb, data, start, messages, is_stream)
  local best, best_rank, needed = nil, math.huge, nil
  for _, layout in ipairs(messages) do
    local message, why = attempt(tvb, data, start, layout)
    if message then
      local rank = ((is_stream or message.position == #data) and 0 or 2) + (message.faulty and 1 or 0)
      if rank == 0 then return message end
      if rank < best_rank then best, best_rank = message, rank end
    end
    if why and why.needed and why.needed - start <= declaration.largest then
      needed = math.min(needed or why.needed, why.needed)
    end
  end
  return best, needed
end

-- Where a message of an unknown type ends, if the length prefixes of all the known types agree.
local function frame_end(tvb, data, start, messages)
  local stop = nil
  for _, layout in ipairs(messages) do
    local has_length = false
    for _, step in ipairs(layout.steps) do has_length = has_length or step.form == "length" end
    if not has_length then return nil end
    local _, why = attempt(tvb, data, start, layout, true)
    local own = why and (why.stop or why.needed)
    if not own or own ~= (stop or own) or own - start > declaration.largest then return nil end
    stop = own
  end
  return stop
end
