#!lua flags=no-writes
-- Analyses after a cycle, the last few, or what changed since a revision.
-- Each entry is {time, revision, analysis}, with false for an analysis that was removed.
local token, mode, from = ARGV[1], ARGV[2], tonumber(ARGV[3])
local limit, budget = tonumber(ARGV[4]), tonumber(ARGV[5])
local meta = load_meta(token)
if not meta then return false end

local order, revisions = key(token, 'order'), key(token, 'revisions')
-- During a replay, the analyses past `cycles` are out of date and wait to be overwritten.
local current = meta.cycles - meta.dropped
local times = {}
if mode == 'since_revision' then
  times = between(revisions, '(' .. ARGV[3], '+inf', limit)
elseif mode == 'after' then
  local first = math.max(from - meta.dropped, 0)
  if first < current then
    times = redis.call('ZRANGE', order, first, math.min(first + limit, current) - 1)
  end
elseif current > 0 then
  local stale = redis.call('ZCARD', order) - current
  times = redis.call('ZRANGE', order, stale, stale + limit - 1, 'REV')
end

local entries = {}
for i, time in ipairs(times) do
  local analysis = redis.call('HGET', key(token, 'analyses'), time)
  entries[i] = {time, redis.call('ZSCORE', revisions, time), analysis}
  budget = budget - (analysis and #analysis or 0)
  if budget <= 0 then break end
end
return entries
