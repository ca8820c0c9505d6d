#!lua
-- Write a run of analyses, the snapshots and the progress together, if the lease still holds.
-- ARGV: token, epoch, the JSON of a `Progress`, then one analysis for each of its times.
local token, epoch, progress = ARGV[1], ARGV[2], cjson.decode(ARGV[3])
local meta_key, log = key(token, 'meta'), key(token, 'log')
local order, analyses = key(token, 'order'), key(token, 'analyses')
local revisions, removed = key(token, 'revisions'), key(token, 'removed')
local snapshots = key(token, 'snapshots')

local meta = load_meta(token)
local fenced = not is_held(meta, epoch)
for name, chunks in pairs(progress.staged) do
  fenced = fenced or redis.call('LLEN', key(token, 'snapshot:' .. name)) ~= chunks
end
for _, bulk in ipairs(progress.bulks) do
  fenced = fenced or redis.call('STRLEN', key(token, 'staged:' .. bulk[1])) ~= bulk[3]
end
if fenced then
  for _, bulk in ipairs(progress.bulks) do unstage(token, bulk[1]) end
  for name in pairs(progress.staged) do unstage(token, name) end
  return false
end

if progress.listed then redis.call('DEL', key(token, 'staged')) end

local function adopt_bulk(name, time)
  redis.call('RENAME', key(token, 'staged:' .. name), key(token, 'bulk:' .. time))
  redis.call('PERSIST', key(token, 'bulk:' .. time))
  redis.call('ZADD', key(token, 'bulks'), time, time)
  -- An older version would not free it.
  redis.call('SET', PREFIX .. 'format', FORMAT)
end

-- Whether a change that the worker has not seen reaches back to `time`.
local function unseen_change_until(time)
  for _, entry in ipairs(redis.call('XRANGE', log, '(' .. progress.seen .. '-0', '+')) do
    if tonumber(as_table(entry[2]).earliest) <= tonumber(time) then return true end
  end
  return false
end

local function write_analyses(finished)
  local revision, written, stored = tonumber(meta.revision), {}, {}
  for _, time in ipairs(progress.times) do written[time] = true end
  local until_time = finished and '+inf' or progress.times[#progress.times] or progress.after
  forget_bulk(token, '(' .. progress.after, until_time)
  for _, bulk in ipairs(progress.bulks) do adopt_bulk(bulk[1], bulk[2]) end
  for _, time in ipairs(between(order, '(' .. progress.after, until_time)) do
    stored[time] = true
    if not written[time] then
      revision = revision + 1
      redis.call('ZREM', order, time)
      redis.call('HDEL', analyses, time)
      redis.call('ZADD', removed, time, time)
      redis.call('ZADD', revisions, revision, time)
    end
  end
  local previous = tonumber(redis.call('ZSCORE', revisions, progress.after)) or 0
  local changed, by_time, records, by_revision = {}, {}, {}, {}
  for i, time in ipairs(progress.times) do
    -- A replay starts before the change. What comes out the same keeps its revision.
    local held = stored[time] and redis.call('HGET', analyses, time) == ARGV[3 + i]
      and tonumber(redis.call('ZSCORE', revisions, time))
    if held and held > previous then
      previous = held
    else
      revision = revision + 1
      previous = revision
      changed[#changed + 1] = time
      local at = 2 * #changed
      by_time[at - 1], by_time[at] = time, time
      records[at - 1], records[at] = time, ARGV[3 + i]
      by_revision[at - 1], by_revision[at] = revision, time
    end
  end
  in_chunks('ZADD', order, by_time)
  in_chunks('HSET', analyses, records)
  in_chunks('ZADD', revisions, by_revision)
  in_chunks('ZREM', removed, changed)
  redis.call('HSET', meta_key, 'revision', revision, 'cycles', progress.cycles)
end

local function drop_until(horizon)
  forget_frames(token, between(key(token, 'times'), '-inf', horizon.through))
  forget_bulk(token, '-inf', horizon.time)
  for index, hash in pairs({order = analyses, removed = false, receipt_times = key(token, 'receipts')}) do
    local names = between(key(token, index), '-inf', horizon.time)
    in_chunks('ZREM', key(token, index), names)
    if hash then in_chunks('HDEL', hash, names) end
    if index ~= 'receipt_times' then in_chunks('ZREM', revisions, names) end
  end
  redis.call('ZREMRANGEBYSCORE', key(token, 'withdrawn'), '-inf', horizon.through)
  redis.call('HSET', meta_key, 'dropped', horizon.cycle, 'horizon', horizon.time)
end

local function keep_snapshots(oldest_cycle)
  for _, name in ipairs(redis.call('ZRANGE', snapshots, 0, -1)) do
    if (progress.snapshots[name] or -1) < oldest_cycle then
      redis.call('ZREM', snapshots, name)
      redis.call('UNLINK', key(token, 'snapshot:' .. name))
    end
  end
  for name in pairs(progress.staged) do
    if progress.snapshots[name] < oldest_cycle then
      redis.call('UNLINK', key(token, 'snapshot:' .. name))
    else
      redis.call('ZADD', snapshots, progress.snapshots[name], name)
      redis.call('PERSIST', key(token, 'snapshot:' .. name))
    end
  end
end

-- A batch is done once the filter has reached what was the newest time when it came.
local function retire_batches(finished)
  local done, readings = tonumber(meta.done), 0
  while done < progress.seen do
    local entries = redis.call('XRANGE', log, '(' .. done .. '-0', progress.seen, 'COUNT', 64)
    local before = done
    for _, entry in ipairs(entries) do
      local change = as_table(entry[2])
      if not finished and tonumber(change.latest) > tonumber(progress.through) then break end
      done, readings = done + 1, readings + change.readings
    end
    if done - before < 64 then break end
  end
  redis.call('XTRIM', log, 'MINID', done + 1)
  redis.call('HSET', meta_key, 'seen', progress.seen, 'done', done,
    'backlog', meta.backlog - readings)
end

local failure = progress.failure
if failure and unseen_change_until(failure['until']) then failure = nil end
local finished = progress.caught_up or failure ~= nil
write_analyses(finished)
if failure and failure.awaiting then
  -- As after a failure, nothing can go on until something changes at or before that cycle.
  redis.call('HSET', meta_key, 'error', failure.error, 'failed_until', failure['until'],
    'awaiting', failure.awaiting)
elseif failure then
  fail(token, failure.error, failure['until'])
end

local horizon, dropped = progress.horizon, tonumber(meta.dropped)
if horizon and (tonumber(meta.pinned_until) or 0) < now() and not is_uploading(token)
    and not unseen_change_until(horizon['until']) then
  drop_until(horizon)
  dropped = horizon.cycle
end
keep_snapshots(dropped)
retire_batches(finished)
if meta.attempts and (finished or #progress.times > 0) then
  redis.call('HDEL', meta_key, 'attempts')
end
if meta.careful
    and (finished or redis.call('HINCRBY', meta_key, 'careful', 0 - #progress.times) <= 0) then
  redis.call('HDEL', meta_key, 'careful')
end
for name, amount in pairs(progress.metrics) do redis.call('HINCRBYFLOAT', METRICS, name, amount) end
redis.call('PUBLISH', EVENTS, token)
return {dropped, others_waiting(meta.holder) and 1 or 0, has_work(load_meta(token)) and 1 or 0,
  failure and 1 or 0}
