#!lua flags=no-writes
-- The revision from which a stream gives the analyses after a cycle, and the last cycle stored.
-- Revisions rise with time, which `commit` sees to.
local token, after = ARGV[1], tonumber(ARGV[2])
local meta = load_meta(token)
if not meta then return false end
local order = key(token, 'order')
local rank = math.min(after, tonumber(meta.cycles)) - meta.dropped - 1
local revision = rank >= 0 and redis.call('ZSCORE', key(token, 'revisions'), at_rank(order, rank))
return {revision or '0', meta.dropped + redis.call('ZCARD', order), meta.revision}
