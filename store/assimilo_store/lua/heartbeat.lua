#!lua flags=allow-oom
-- Keep a worker and its lease alive, then sweep for what others have dropped.
-- Returns the experiments that were taken from a lost worker, and one token to purge.
local worker, last_attempt, careful_cycles = ARGV[1], tonumber(ARGV[2]), ARGV[3]
local token, epoch = ARGV[4], ARGV[5]
local SILENCE_MS, GRACE_MS = 2000, 2000
local time = now()

-- If no worker at all was heard, Redis may have been away. Holders get time to speak up.
local newest = redis.call('ZRANGE', WORKERS, -1, -1, 'WITHSCORES')[2]
if newest and time - (newest - LEASE_MS) > SILENCE_MS then
  for _, held in ipairs(redis.call('HVALS', HOLDING)) do
    redis.call('ZADD', DUE, 'XX', 'GT', time + GRACE_MS, held)
  end
end

redis.call('ZADD', WORKERS, time + LEASE_MS, worker)
if token and is_held(load_meta(token), epoch) then redis.call('ZADD', DUE, time + LEASE_MS, token) end

for _, lost in ipairs(between(WORKERS, '-inf', time)) do forget_worker(lost) end

-- Workers mark a cycle at fault themselves. This is for when they do not live to do so.
local function give_up(overdue, meta)
  fail(overdue, 'cycle ' .. (meta.cycles + 1) .. ', or loading the state before it, crashed or hung '
    .. 'its worker ' .. last_attempt .. ' times; it may need more memory',
    at_rank(key(overdue, 'times'), -1) or '+inf')
  redis.call('ZREM', DUE, overdue)
  redis.call('PUBLISH', EVENTS, overdue)
end

local function take_over(overdue, meta)
  local meta_key = key(overdue, 'meta')
  if redis.call('HGET', HOLDING, meta.holder) == overdue then
    redis.call('HDEL', HOLDING, meta.holder)
  end
  redis.call('HDEL', meta_key, 'holder')
  redis.call('HINCRBY', meta_key, 'epoch', 1)
  redis.call('HINCRBY', METRICS, 'takeovers', 1)
  unstage_all(overdue)
  if not has_work(meta) then
    redis.call('ZREM', DUE, overdue)
  elseif redis.call('HINCRBY', meta_key, 'attempts', 1) >= last_attempt then
    give_up(overdue, meta)
  else
    redis.call('HSET', meta_key, 'careful', careful_cycles)
    enqueue(overdue, SHARED_QUEUE)
  end
end

-- Leases come first, or they would wait their turn behind a long queue.
for _, held in ipairs(redis.call('HVALS', HOLDING)) do
  if (tonumber(redis.call('ZSCORE', DUE, held)) or math.huge) <= time then
    redis.call('ZADD', DUE, 0, held)
  end
end

local taken = {}
for _, overdue in ipairs(between(DUE, '-inf', time, 200)) do
  local meta = load_meta(overdue)
  if not meta then
    -- Evicted by a Redis that is set up badly. The other experiments still need the sweep.
    redis.call('ZREM', DUE, overdue)
  elseif meta.holder then
    take_over(overdue, meta)
    taken[#taken + 1] = meta.id
  elseif meta.queue == SHARED_QUEUE and redis.call('LPOS', queue_key(SHARED_QUEUE), meta.job) then
    redis.call('ZADD', DUE, time + PICKUP_MS, overdue)
  else
    dequeue(meta)
    enqueue(overdue, SHARED_QUEUE)
  end
end
return {taken, between(TRASH, '-inf', time, 1)[1] or ''}
