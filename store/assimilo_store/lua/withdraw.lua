#!lua flags=allow-oom
-- Remove some sensors' readings (all sensors', if none is named) from a share of a time range.
-- Returns how many went, the log position, and the time to go on after, if any is left.
local token, low, high, awaited = ARGV[1], ARGV[2], ARGV[3], ARGV[4] == '1'
local sensors, SHARE = {unpack(ARGV, 5)}, 2000
local meta = load_meta(token)
if not meta then return false end

local times = between(key(token, 'times'), low, high, SHARE)
local withdrawn, earliest, emptied = 0, nil, {}
for _, time in ipairs(times) do
  local frame_key = key(token, 'frame:' .. time)
  local count = #sensors > 0 and redis.call('HDEL', frame_key, unpack(sensors))
    or redis.call('HLEN', frame_key)
  if count > 0 then
    withdrawn, earliest = withdrawn + count, earliest or time
    if #sensors == 0 or redis.call('EXISTS', frame_key) == 0 then emptied[#emptied + 1] = time end
  end
end
forget_frames(token, emptied)
if earliest then log_change(token, meta, earliest, 0, awaited) end
return {withdrawn, tonumber(meta.appended), times[SHARE] or ''}
