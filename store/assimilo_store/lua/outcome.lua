#!lua flags=no-writes
-- An experiment's state and, once its log is done to a position, its newest analysis.
local token, position = ARGV[1], tonumber(ARGV[2])
local meta = load_meta(token)
if not meta then return false end
local entries, current = {}, meta.cycles - meta.dropped
if tonumber(meta.done) >= position and not meta.error and current > 0 then
  local time = at_rank(key(token, 'order'), current - 1)
  entries[1] = {time, redis.call('ZSCORE', key(token, 'revisions'), time),
    redis.call('HGET', key(token, 'analyses'), time)}
end
return {describe(token), entries}
