#!lua flags=no-writes
-- A page of the changes after a revision: the revision reached, the first and last time changed,
-- and the time and `set_aside` of each analysis that may have rejected a reading.
-- A page ends where time turns back, so its analyses replace all from that first time on.
local token, revision, limit, budget = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if not load_meta(token) then return false end

local changes = redis.call('ZRANGE', key(token, 'revisions'), '(' .. revision, '+inf', 'BYSCORE',
  'LIMIT', 0, limit, 'WITHSCORES')
local found, latest = {}, '-inf'
for i = 1, #changes, 2 do
  local time = changes[i]
  if budget <= 0 or tonumber(time) < tonumber(latest) then break end
  revision, latest = changes[i + 1], time
  local record = redis.call('HGET', key(token, 'analyses'), time)
  if record then
    budget = budget - #record
    local header = record:sub(5, 4 + struct.unpack('<I4', record))
    local _, from = header:find(',"set_aside":[', 1, true)
    if from and (header:find('outlier"', from, true) or header:find('out_of_range"', from, true)
        or header:find('stuck"', from, true)) then
      local to = header:find(',"bulk":{', from, true) or header:find(',"arrays":[', from, true)
      found[#found + 1] = {time, header:sub(from, to - 1)}
    end
  end
end
return {revision, changes[1] or 'inf', latest, found}
