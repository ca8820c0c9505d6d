#!lua
-- Take an experiment's lease and raise its epoch. A second job for it finds nothing to take.
local token, worker, job = ARGV[1], ARGV[2], ARGV[3]
if job then redis.call('DEL', 'rq:job:' .. job) end
local meta = load_meta(token)
if not meta or meta.holder or not redis.call('ZSCORE', DUE, token) then return false end
dequeue(meta)
local meta_key = key(token, 'meta')
redis.call('HDEL', meta_key, 'queue', 'job')
redis.call('HSET', meta_key, 'holder', worker)
redis.call('HSET', HOLDING, worker, token)
redis.call('ZADD', DUE, now() + LEASE_MS, token)
return {meta.id, redis.call('HINCRBY', meta_key, 'epoch', 1), meta.seen, meta.attempts or '0',
  meta.dropped, meta.version, redis.call('ZRANGE', key(token, 'snapshots'), 0, -1),
  meta.careful or '0'}
