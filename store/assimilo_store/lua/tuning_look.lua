#!lua flags=no-writes
-- A tuning's fields and how many trials it has; with ARGV[3], also its problem and those trials.
local fields, name = load_job(ARGV[1], ARGV[2]), job_key(ARGV[1], ARGV[2])
if not fields then return false end
local found = {redis.call('HGETALL', name), redis.call('HLEN', name .. ':trials')}
if ARGV[3] then
  found[3], found[4] = redis.call('GET', name .. ':problem'), redis.call('HGETALL', name .. ':trials')
end
return found
