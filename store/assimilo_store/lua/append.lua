#!lua
-- Store a batch or a part of one, log it, and wake a worker. All checks come before the first write.
local token, terms = ARGV[1], cjson.decode(ARGV[2])
local meta = load_meta(token)
if not meta then return {'stale'} end

if terms.key then
  local earlier = redis.call('HGET', key(token, 'receipts'), terms.key)
  if earlier then return {'repeated', earlier} end
  -- An upload has its receipt only with its last part, so its first claims the key.
  local claimed = redis.call('GET', key(token, 'claim:' .. terms.key))
  if claimed and claimed ~= terms.digest then
    return {'repeated', cjson.encode({
      accepted = 0, corrected = 0, duplicate = 0, missing = 0, position = 0, digest = claimed})}
  end
end
-- The gateway judged the times by what was stored a moment ago.
if terms.earliest then
  if terms.first_batch and redis.call('EXISTS', key(token, 'times')) == 1 then return {'stale'} end
  if meta.horizon and tonumber(terms.earliest) <= tonumber(meta.horizon) then return {'stale'} end
end
local backlog = meta.backlog + (meta.parked or 0)
local may_mend = meta.error and terms.earliest
  and tonumber(terms.earliest) <= tonumber(meta.failed_until)
if terms.most_backlog and not may_mend and backlog > 0 and backlog + terms.readings > terms.most_backlog then
  return {'backlog', backlog}
end

-- A large frame at a new time was written beforehand, a little at a time.
local function adopt_frame(frame)
  redis.call('RENAME', frame.key, key(token, 'frame:' .. frame.time))
  redis.call('PERSIST', key(token, 'frame:' .. frame.time))
  redis.call('ZADD', key(token, 'times'), frame.time, frame.time)
  return frame.values, 0, 0, frame.time
end

local frame, new, corrected, duplicate, earliest = terms.frame
if not frame then
  new, corrected, duplicate, earliest = merge_frames(token, cjson.decode(ARGV[3]))
elseif redis.call('ZSCORE', key(token, 'times'), frame.time)
    or redis.call('HLEN', frame.key) ~= frame.fields then
  return {'unadopted'}
else
  new, corrected, duplicate, earliest = adopt_frame(frame)
end
if earliest then
  log_change(token, meta, earliest, math.max(new + corrected, 1), terms.awaited)
  redis.call('HINCRBY', METRICS, 'readings', new + corrected)
end
local before = terms.before or {accepted = 0, corrected = 0, duplicate = 0, missing = 0}
local receipt = cjson.encode({
  accepted = before.accepted + new + corrected + terms.superseded,
  corrected = before.corrected + corrected + terms.superseded,
  duplicate = before.duplicate + duplicate + terms.repeated,
  missing = before.missing + terms.missing,
  position = tonumber(meta.appended), digest = terms.digest})
if terms.more then
  hold_retention(token, terms.upload)
  if terms.key then
    redis.call('SET', key(token, 'claim:' .. terms.key), terms.digest, 'PX', STAGING_MS)
  end
elseif terms.upload then
  redis.call('ZREM', key(token, 'uploads'), terms.upload)
  if terms.key then redis.call('DEL', key(token, 'claim:' .. terms.key)) end
end
if terms.key and terms.latest and not terms.more then
  keep_receipt(token, terms.key, receipt, terms.latest)
end
return {'stored', receipt}
