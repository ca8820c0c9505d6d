#!lua
-- Publish an experiment, with any frames staged under its token, unless the id is taken.
local id, token, spec, about, staged = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5] == '1'
local stamp, base_cycle, base_time, base_name = ARGV[6], ARGV[7], ARGV[8], ARGV[9]

local taken = redis.call('HGET', EXPERIMENTS, id)
local expired = staged and (tonumber(redis.call('ZSCORE', TRASH, token)) or 0) < now()
-- By a newer roster than the gateway's, the id may belong on another server.
local misplaced = (redis.call('GET', PREFIX .. 'stamp') or '') ~= stamp
if taken or expired or misplaced then
  if base_name then unstage(token, base_name) end
  return taken and {'taken', describe(taken)} or {expired and 'expired' or 'misplaced'}
end

redis.call('SET', PREFIX .. 'format', FORMAT)
redis.call('ZREM', TRASH, token)
redis.call('HSET', EXPERIMENTS, id, token)
redis.call('SET', key(token, 'spec'), spec)
redis.call('HSET', key(token, 'meta'), 'id', id, 'about', about, 'created', now(), 'version', 1,
  'appended', 0, 'seen', 0, 'done', 0, 'backlog', 0, 'cycles', 0, 'dropped', 0, 'revision', 0,
  'epoch', 0)
if base_name then
  redis.call('HSET', key(token, 'meta'), 'cycles', base_cycle, 'dropped', base_cycle,
    'horizon', base_time)
  redis.call('ZADD', key(token, 'snapshots'), base_cycle, base_name)
  redis.call('PERSIST', key(token, 'snapshot:' .. base_name))
end
local first = at_rank(key(token, 'times'), 0)
if first then log_change(token, load_meta(token), first, 0, true) end
return {'created', describe(token)}
