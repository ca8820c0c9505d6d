#!lua flags=no-writes
-- From time `low` to `high`: the first and last cycle, and the first and last time of readings,
-- which are counted alike. Then the time of the newest analysis.
local token, low, high = ARGV[1], ARGV[2], ARGV[3]
local meta = load_meta(token)
if not meta then return false end

local order, times = key(token, 'order'), key(token, 'times')
local current = meta.cycles - meta.dropped
local function before(set) return meta.dropped + redis.call('ZCOUNT', set, '-inf', '(' .. low) end
local function through(set) return meta.dropped + redis.call('ZCOUNT', set, '-inf', high) end
return {before(order) + 1, math.min(through(order), meta.cycles), before(times) + 1, through(times),
  current > 0 and at_rank(order, current - 1) or '-inf'}
