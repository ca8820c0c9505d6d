#!lua flags=allow-oom
-- Unpublish an experiment at once, which fences its worker. `purge` frees the rest.
local token = ARGV[1]
local meta = load_meta(token)
if not meta then return end
dequeue(meta)
redis.call('HDEL', EXPERIMENTS, meta.id)
redis.call('DEL', key(token, 'meta'))
redis.call('ZREM', DUE, token)
if meta.holder and redis.call('HGET', HOLDING, meta.holder) == token then
  redis.call('HDEL', HOLDING, meta.holder)
end
redis.call('ZADD', TRASH, 0, token)
redis.call('PUBLISH', EVENTS, token)
