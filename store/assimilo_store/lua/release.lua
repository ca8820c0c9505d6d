#!lua flags=allow-oom
-- Give up a lease. If work is left it goes to the back of the queue, so no wake-up is lost.
local token, epoch = ARGV[1], ARGV[2]
local meta = load_meta(token)
if not meta or meta.epoch ~= epoch or not meta.holder then return end
redis.call('HDEL', key(token, 'meta'), 'holder', 'attempts')
redis.call('HSET', key(token, 'meta'), 'warm', meta.holder)
redis.call('HDEL', HOLDING, meta.holder)
if has_work(meta) then enqueue(token, SHARED_QUEUE) else redis.call('ZREM', DUE, token) end
