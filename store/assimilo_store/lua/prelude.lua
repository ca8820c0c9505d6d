-- Shared by every script. `Scripts` puts FORMAT and PREFIX before it.
-- Times stay strings throughout: Lua would print a number with too few digits.

local stored_format = tonumber(redis.call('GET', PREFIX .. 'format'))
if stored_format and stored_format > FORMAT then
  return redis.error_reply('FORMAT ' .. stored_format)
end

local EXPERIMENTS, DUE, TRASH = PREFIX .. 'experiments', PREFIX .. 'due', PREFIX .. 'trash'
local WORKERS, HOLDING = PREFIX .. 'workers', PREFIX .. 'holding'
local BELL, EVENTS, METRICS = PREFIX .. 'bell', PREFIX .. 'events', PREFIX .. 'metrics'
local SHARED_QUEUE = 'assimilo'

local LEASE_MS = 4000
-- How long a job may sit in a queue before the sweep looks for it.
local PICKUP_MS = 2000
-- How long an unfinished fork or import is kept after its last write.
local STAGING_MS = 600000
-- unpack() is limited by Lua's stack.
local MOST_ARGUMENTS = 4000
-- A NaN: the value of a missing reading that brings a place or std.
local NO_VALUE = '\0\0\0\0\0\0\248\127'
-- The field of a frame that holds an external model's forecast.
local FORECAST = '\1forecast'

local function key(token, part) return PREFIX .. 'x:' .. token .. ':' .. part end

local function now()
  local clock = redis.call('TIME')
  return clock[1] * 1000 + math.floor(clock[2] / 1000)
end

local function as_table(flat)
  local fields = {}
  for i = 1, #flat, 2 do fields[flat[i]] = flat[i + 1] end
  return fields
end

-- Nil once the experiment is deleted.
local function load_meta(token)
  local meta = as_table(redis.call('HGETALL', key(token, 'meta')))
  return meta.id and meta or nil
end

local function in_chunks(command, target, arguments)
  for i = 1, #arguments, MOST_ARGUMENTS do
    redis.call(command, target, unpack(arguments, i, math.min(i + MOST_ARGUMENTS - 1, #arguments)))
  end
end

local function at_rank(sorted_set, rank) return redis.call('ZRANGE', sorted_set, rank, rank)[1] end

local function between(sorted_set, low, high, limit)
  return redis.call('ZRANGE', sorted_set, low, high, 'BYSCORE', 'LIMIT', 0, limit or -1)
end

local function queue_key(queue) return 'rq:queue:' .. queue end
local function own_queue(worker) return SHARED_QUEUE .. ':' .. worker end

local function others_waiting(worker)
  return redis.call('EXISTS', queue_key(SHARED_QUEUE), queue_key(own_queue(worker))) > 0
end

-- RQ's note of a worker expires by itself, but not its place in these sets.
local function forget_worker(worker)
  redis.call('ZREM', WORKERS, worker)
  redis.call('SREM', 'rq:workers', 'rq:worker:' .. worker)
  redis.call('SREM', 'rq:workers:' .. SHARED_QUEUE, 'rq:worker:' .. worker)
  redis.call('DEL', 'rq:workers:' .. own_queue(worker))
end

-- The fence. A script can arrive late, even after its own lease was given back.
local function is_held(meta, epoch) return meta and meta.holder and meta.epoch == epoch end

-- Free a snapshot or an analysis's bulk that was staged, unless a commit has adopted it.
local function unstage(token, name)
  redis.call('SREM', key(token, 'staged'), name)
  if not redis.call('ZSCORE', key(token, 'snapshots'), name) then
    redis.call('UNLINK', key(token, 'snapshot:' .. name), key(token, 'staged:' .. name))
  end
end

local function unstage_all(token)
  for _, name in ipairs(redis.call('SMEMBERS', key(token, 'staged'))) do unstage(token, name) end
end

-- Free the bulk of the large analyses from time `low` to `high`. Returns how many.
local function forget_bulk(token, low, high, limit)
  local times = between(key(token, 'bulks'), low, high, limit)
  for _, time in ipairs(times) do redis.call('UNLINK', key(token, 'bulk:' .. time)) end
  in_chunks('ZREM', key(token, 'bulks'), times)
  return #times
end

local function has_work(meta) return not meta.error and meta.done ~= meta.appended end

-- An RQ job that only says "look at this experiment". The sweep replaces one that is lost.
local function enqueue(token, queue)
  local meta_key = key(token, 'meta')
  local job = token .. '-' .. redis.call('HINCRBY', meta_key, 'jobs', 1)
  redis.call('HSET', 'rq:job:' .. job, 'data', '["attend",null,["' .. token .. '"],{}]',
    'origin', queue, 'status', 'queued')
  redis.call('EXPIRE', 'rq:job:' .. job, 3600)
  redis.call('RPUSH', queue_key(queue), job)
  redis.call('HSET', meta_key, 'queue', queue, 'job', job)
  redis.call('ZADD', DUE, now() + PICKUP_MS, token)
  redis.call('XADD', BELL, 'MAXLEN', 1, '*', 'queue', queue)
end

local function dequeue(meta)
  if meta.job then
    redis.call('LREM', queue_key(meta.queue), 1, meta.job)
    redis.call('DEL', 'rq:job:' .. meta.job)
  end
end

-- Give `worker` the lease of an experiment whose job has left its queue, and raise the epoch.
local function take_lease(token, meta, worker)
  local meta_key = key(token, 'meta')
  redis.call('HDEL', meta_key, 'queue', 'job')
  redis.call('HSET', meta_key, 'holder', worker)
  redis.call('HSET', HOLDING, worker, token)
  redis.call('ZADD', DUE, now() + LEASE_MS, token)
  return {token, meta.id, redis.call('HINCRBY', meta_key, 'epoch', 1), meta.seen,
    meta.attempts or '0', meta.dropped, meta.version,
    redis.call('ZRANGE', key(token, 'snapshots'), 0, -1), meta.careful or '0'}
end

-- If work is left it goes to the back of the queue, so no wake-up is lost.
local function end_lease(token, meta)
  redis.call('HDEL', key(token, 'meta'), 'holder')
  redis.call('HSET', key(token, 'meta'), 'warm', meta.holder)
  redis.call('HDEL', HOLDING, meta.holder)
  if has_work(meta) then enqueue(token, SHARED_QUEUE) else redis.call('ZREM', DUE, token) end
end

-- With nothing in hand and nothing waiting. So a job in its own queue is older than any shared one.
local function is_free(worker)
  if others_waiting(worker) then return false end
  if (tonumber(redis.call('ZSCORE', WORKERS, worker)) or 0) < now() then return false end
  local held = redis.call('HGET', HOLDING, worker)
  local meta = held and load_meta(held)
  return not (meta and has_work(meta))
end

-- Log that readings changed from time `earliest` on, and see that a worker will look.
local function log_change(token, meta, earliest, readings, awaited)
  local meta_key = key(token, 'meta')
  if meta.error then
    -- A change after the cycle that failed cannot mend it.
    if tonumber(earliest) > tonumber(meta.failed_until) then
      redis.call('HINCRBY', meta_key, 'parked', readings)
      return
    end
    readings = readings + (meta.parked or 0)
    redis.call('HDEL', meta_key, 'error', 'failed_until', 'awaiting', 'attempts', 'parked')
  end
  meta.appended = redis.call('HINCRBY', meta_key, 'appended', 1)
  redis.call('HINCRBY', meta_key, 'backlog', readings)
  redis.call('XADD', key(token, 'log'), meta.appended .. '-0', 'earliest', earliest,
    'latest', at_rank(key(token, 'times'), -1) or earliest, 'readings', readings,
    'awaited', awaited and 1 or 0, 'at', now())
  if not redis.call('ZSCORE', DUE, token) then
    enqueue(token, meta.warm and is_free(meta.warm) and own_queue(meta.warm) or SHARED_QUEUE)
  end
end

-- The earliest time that the log's changes after `position` touch.
local function earliest_change(token, position)
  local found = 'inf'
  for _, entry in ipairs(redis.call('XRANGE', key(token, 'log'), '(' .. position .. '-0', '+')) do
    local earliest = as_table(entry[2]).earliest
    if tonumber(earliest) < tonumber(found) then found = earliest end
  end
  return found
end

local function fail(token, error, failed_until)
  redis.call('HSET', key(token, 'meta'), 'error', error, 'failed_until', failed_until)
  redis.call('HDEL', key(token, 'meta'), 'awaiting')
  redis.call('HINCRBY', METRICS, 'failures', 1)
end

-- Write readings `from` to `to` over a stored frame. Returns the counts of new, corrected and
-- duplicate values.
local function merge_frame(frame_key, frames, from, to)
  local sensors, values, overrides = frames.sensors, frames.values, frames.overrides or {}
  local new, corrected, duplicate, writes = 0, 0, 0, {}
  for i = from, to do
    local held, override = redis.call('HGET', frame_key, sensors[i]), overrides[i] or ''
    local payload
    if values[i] == cjson.null then
      payload = not held and (override ~= '' and NO_VALUE .. override or '')
    else
      payload = struct.pack('<d', values[i]) .. override
      if payload == held then
        duplicate, payload = duplicate + 1, nil
      elseif held and held ~= '' and held:sub(1, 8) ~= NO_VALUE then
        corrected = corrected + 1
      else
        new = new + 1
      end
    end
    if payload then writes[#writes + 1], writes[#writes + 2] = sensors[i], payload end
  end
  in_chunks('HSET', frame_key, writes)
  return new, corrected, duplicate
end

-- Merge frames, as `encode_columns` writes them, into what is stored. Returns the counts of new,
-- corrected and duplicate values, and the first time that changed.
local function merge_frames(token, frames)
  local times, sensors, values, overrides = frames.times, frames.sensors, frames.values, frames.overrides
  local times_key, frame_prefix = key(token, 'times'), key(token, 'frame:')
  local call, pack, null = redis.call, struct.pack, cjson.null
  local new, corrected, duplicate, earliest = 0, 0, 0, nil
  local all_new = #times == 0 or call('ZCOUNT', times_key, times[1], times[#times]) == 0
  local added, added_count, writes, to = {}, 0, {}, 0
  for t, time in ipairs(times) do
    local frame_key, from = frame_prefix .. time, to + 1
    to = frames.ends[t]
    if all_new or not call('ZSCORE', times_key, time) then
      added[added_count + 1], added[added_count + 2], added_count = time, time, added_count + 2
      earliest = earliest or time
      local count = 0
      for i = from, to do
        local payload, override = '', overrides and overrides[i] or ''
        if values[i] ~= null then payload, new = pack('<d', values[i]), new + 1 end
        if override ~= '' then payload = (payload == '' and NO_VALUE or payload) .. override end
        writes[count + 1], writes[count + 2], count = sensors[i], payload, count + 2
        if i == to or count == MOST_ARGUMENTS then
          call('HSET', frame_key, unpack(writes, 1, count))
          count = 0
        end
      end
    else
      local more, mended, same = merge_frame(frame_key, frames, from, to)
      new, corrected, duplicate = new + more, corrected + mended, duplicate + same
      if more + mended > 0 then earliest = earliest or time end
    end
  end
  in_chunks('ZADD', times_key, added)
  return new, corrected, duplicate, earliest
end

-- Frames from `low` to `high` until about `budget` readings, and whether more follow.
-- One of more than `most_fields` comes without them, for the caller to fetch.
local function read_frames(token, low, high, budget, most_fields)
  local frames, most = {}, math.ceil(budget / 8)
  local times = between(key(token, 'times'), low, high, most + 1)
  for i, time in ipairs(times) do
    if budget <= 0 or i > most then return frames, 1 end
    local frame_key = key(token, 'frame:' .. time)
    local count = redis.call('HLEN', frame_key)
    frames[i] = {time, count > (most_fields or count) and {} or redis.call('HGETALL', frame_key)}
    budget = budget - count - redis.call('HSTRLEN', frame_key, FORECAST) / 100
  end
  return frames, 0
end

-- Until retention passes `time`, after which a repeat of the request could change nothing anyway.
local function keep_receipt(token, name, receipt, time)
  redis.call('HSET', key(token, 'receipts'), name, receipt)
  redis.call('ZADD', key(token, 'receipt_times'), time, name)
end

-- While an upload is stored in parts, and for long enough after a crash that a retry finds all its
-- times still accepted. Returns 1 unless that upload held it already.
local function hold_retention(token, upload)
  local uploads = key(token, 'uploads')
  redis.call('ZREMRANGEBYSCORE', uploads, '-inf', now())
  local added = redis.call('ZADD', uploads, now() + STAGING_MS, upload)
  redis.call('PEXPIRE', uploads, STAGING_MS)
  return added
end

local function is_uploading(token)
  return redis.call('ZCOUNT', key(token, 'uploads'), now(), '+inf') > 0
end

local function forget_frames(token, times)
  for _, time in ipairs(times) do redis.call('UNLINK', key(token, 'frame:' .. time)) end
  in_chunks('ZREM', key(token, 'times'), times)
end

local function forget_tuning(token, job)
  local name = key(token, 'tuning:' .. job)
  redis.call('UNLINK', name, name .. ':problem', name .. ':readings', name .. ':trials',
    name .. ':shares')
  redis.call('ZREM', key(token, 'tunings'), job)
  redis.call('ZREM', PREFIX .. 'tunings', token .. ' ' .. job)
  redis.call('PUBLISH', EVENTS, name)
end

local function describe(token)
  local times = key(token, 'times')
  return {token, redis.call('HGETALL', key(token, 'meta')), at_rank(times, 0) or '',
    at_rank(times, -1) or ''}
end
