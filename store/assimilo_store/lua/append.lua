#!lua
-- Store a batch whole, log it, and wake a worker. All checks come before the first write.
local token, terms = ARGV[1], cjson.decode(ARGV[2])
local meta = load_meta(token)
if not meta then return {'stale'} end

if terms.key then
  local earlier = redis.call('HGET', key(token, 'receipts'), terms.key)
  if earlier then return {'repeated', earlier} end
end
-- The gateway judged the times by what was stored a moment ago.
if terms.earliest then
  if terms.first_batch and redis.call('EXISTS', key(token, 'times')) == 1 then return {'stale'} end
  if meta.horizon and tonumber(terms.earliest) <= tonumber(meta.horizon) then return {'stale'} end
end
local backlog = tonumber(meta.backlog)
if not meta.error and backlog > 0 and backlog + terms.readings > terms.most_backlog then
  return {'backlog', backlog}
end

local new, corrected, duplicate, earliest = merge_frames(token, cjson.decode(ARGV[3]))
if earliest then
  log_change(token, meta, earliest, math.max(new + corrected, 1), terms.awaited)
  redis.call('HINCRBY', METRICS, 'readings', new + corrected)
end
local receipt = cjson.encode({
  accepted = new + corrected + terms.superseded, corrected = corrected + terms.superseded,
  duplicate = duplicate + terms.repeated, missing = terms.missing,
  position = tonumber(meta.appended), digest = terms.digest})
if terms.key and terms.latest then
  redis.call('HSET', key(token, 'receipts'), terms.key, receipt)
  redis.call('ZADD', key(token, 'receipt_times'), terms.latest, terms.key)
end
return {'stored', receipt}
