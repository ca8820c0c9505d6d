#!lua flags=no-writes
-- A few sensors' readings, as triples of the sensor's number, the time and the payload.
-- Each of `runs` is a first and last time by count, as `extent` gives them, and yields each
-- sensor's first reading among those. Each of `exact` is a sensor's number and a time.
local token, asked = ARGV[1], cjson.decode(ARGV[2])
local meta = load_meta(token)
if not meta then return false end

local found = {}
local function keep(sensor, time, payload)
  if not payload or payload == '' or payload:sub(1, 8) == NO_VALUE then return false end
  found[#found + 1] = {sensor - 1, time, payload}
  return true
end

for _, run in ipairs(asked.runs) do
  local first, last = run[1] - meta.dropped - 1, run[2] - meta.dropped - 1
  local heard, left = {}, #asked.sensors
  for rank = math.max(first, 0), last do
    local time = at_rank(key(token, 'times'), rank)
    if not time then break end
    for i, payload in ipairs(redis.call('HMGET', key(token, 'frame:' .. time), unpack(asked.sensors))) do
      if not heard[i] and keep(i, time, payload) then heard[i], left = true, left - 1 end
    end
    if left == 0 then break end
  end
end
for _, pair in ipairs(asked.exact) do
  local sensor, time = pair[1] + 1, pair[2]
  keep(sensor, time, redis.call('HGET', key(token, 'frame:' .. time), asked.sensors[sensor]))
end
return found
