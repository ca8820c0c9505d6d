#!lua flags=allow-oom
-- Keep a worker and its lease alive, then sweep for what others have dropped.
-- Returns the experiments that were taken from a lost worker, and one token to purge.
local worker, most_attempts, token, epoch = ARGV[1], tonumber(ARGV[2]), ARGV[3], ARGV[4]
local time = now()

redis.call('ZADD', WORKERS, time + LEASE_MS, worker)
local own = token and load_meta(token)
if own and own.epoch == epoch and own.holder then redis.call('ZADD', DUE, time + LEASE_MS, token) end

for _, lost in ipairs(between(WORKERS, '-inf', time)) do
  redis.call('ZREM', WORKERS, lost)
  redis.call('DEL', 'rq:workers:' .. own_queue(lost))
end

local function give_up(overdue, meta)
  local last = at_rank(key(overdue, 'snapshots'), -1)
  local through = last and string.match(last, '^[^/]+/[^/]+/([^/]+)') or '-inf'
  local stuck_at = between(key(overdue, 'times'), '(' .. through, '+inf', 1)[1] or through
  fail(overdue, 'cycle ' .. (meta.cycles + 1) .. ' crashed or hung its worker ' .. most_attempts
    .. ' times; it may need more memory, or more time than ASSIMILO_CYCLE_TIMEOUT allows', stuck_at)
  redis.call('ZREM', DUE, overdue)
  redis.call('PUBLISH', EVENTS, overdue)
end

local taken = {}
for _, overdue in ipairs(between(DUE, '-inf', time, 200)) do
  local meta, meta_key = load_meta(overdue), key(overdue, 'meta')
  if meta.holder then
    if redis.call('HGET', HOLDING, meta.holder) == overdue then
      redis.call('HDEL', HOLDING, meta.holder)
    end
    redis.call('HDEL', meta_key, 'holder')
    redis.call('HINCRBY', meta_key, 'epoch', 1)
    redis.call('HINCRBY', METRICS, 'takeovers', 1)
    taken[#taken + 1] = meta.id
    if not has_work(meta) then
      redis.call('ZREM', DUE, overdue)
    elseif redis.call('HINCRBY', meta_key, 'attempts', 1) >= most_attempts then
      give_up(overdue, meta)
    else
      enqueue(overdue, SHARED_QUEUE)
    end
  elseif meta.queue == SHARED_QUEUE and redis.call('LPOS', queue_key(SHARED_QUEUE), meta.job) then
    redis.call('ZADD', DUE, time + PICKUP_MS, overdue)
  else
    dequeue(meta)
    enqueue(overdue, SHARED_QUEUE)
  end
end
return {taken, between(TRASH, '-inf', time, 1)[1] or ''}
