#!lua flags=no-writes
-- Parts of the analyses of some cycles, cut out here so that the rest never travels.
-- Returns how many of the cycles it got through, and for each that exists:
-- its cycle, time, diagnostics, `rows` of the summary at `variables`, up to `innovations` pairs of
-- an innovation and its variance, and what `sensors` read at that time.
local token, asked, budget = ARGV[1], cjson.decode(ARGV[2]), tonumber(ARGV[3])
-- Cutting out a number takes as long as copying this many bytes.
local NUMBER_COST, CYCLE_COST = 250, 8000
local meta = load_meta(token)
if not meta then return false end

local function excerpt(cycle)
  local time = at_rank(key(token, 'order'), cycle - meta.dropped - 1)
  local record = redis.call('HGET', key(token, 'analyses'), time)
  local arrays_at = 4 + struct.unpack('<I4', record)
  -- Quotes inside a name are escaped, so no name can pass for these keys.
  local _, from = record:find('"diagnostics":', 5, true)
  local diagnostics = record:sub(from + 1, record:find(',"sensors":[', from, true) - 1)
  local size, count = record:sub(arrays_at - 80, arrays_at):match('%[5,(%d+)%].*%[2,(%d+)%]')
  size, count = tonumber(size), tonumber(count)
  local bulk = #record == arrays_at and key(token, 'bulk:' .. time)
  local function number(index)
    if bulk then return redis.call('GETRANGE', bulk, 8 * index, 8 * index + 7) end
    return record:sub(arrays_at + 8 * index + 1, arrays_at + 8 * index + 8)
  end

  local summary, innovations, read = {}, {}, {}
  for row = 0, asked.rows - 1 do
    for _, variable in ipairs(asked.variables) do summary[#summary + 1] = number(row * size + variable) end
  end
  if asked.innovations > 0 and count > 0 then
    local stride = math.ceil(count / asked.innovations)
    for reading = cycle % stride, count - 1, stride do
      innovations[#innovations + 1] = number(5 * size + reading) .. number(5 * size + count + reading)
    end
  end
  if #asked.sensors > 0 then
    for i, payload in ipairs(redis.call('HMGET', key(token, 'frame:' .. time), unpack(asked.sensors))) do
      read[i] = payload and #payload == 8 and payload or NO_VALUE
    end
  end
  return {cycle, time, diagnostics, table.concat(summary), table.concat(innovations), table.concat(read)},
    #record + CYCLE_COST + (bulk and 8 or 1) * NUMBER_COST * (#summary + 2 * #innovations + 2 * #read)
end

local found, spent = {}, 0
for done, cycle in ipairs(asked.cycles) do
  if cycle > tonumber(meta.dropped) and cycle <= tonumber(meta.cycles) then
    local parts, cost = excerpt(cycle)
    found[#found + 1], spent = parts, spent + cost
  end
  if spent >= budget then return {done, found} end
end
return {#asked.cycles, found}
