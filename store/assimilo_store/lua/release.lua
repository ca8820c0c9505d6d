#!lua flags=allow-oom
-- Give up a lease. If work is left it goes to the back of the queue, so no wake-up is lost.
-- ARGV: token, worker, epoch (empty if the claim's answer was lost), then any staged snapshots.
local token, worker, epoch = ARGV[1], ARGV[2], ARGV[3]
for i = 4, #ARGV do unstage(token, ARGV[i]) end
local meta = load_meta(token)
if not meta or meta.holder ~= worker or (epoch ~= '' and meta.epoch ~= epoch) then return end
redis.call('HDEL', key(token, 'meta'), 'holder')
redis.call('HSET', key(token, 'meta'), 'warm', worker)
redis.call('HDEL', HOLDING, worker)
if has_work(meta) then enqueue(token, SHARED_QUEUE) else redis.call('ZREM', DUE, token) end
