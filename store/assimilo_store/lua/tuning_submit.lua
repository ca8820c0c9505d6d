#!lua
-- Queue a tuning whose readings are staged, unless it exists or too many are unfinished.
local token, job, staged, pages = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local problem, request, seconds = ARGV[5], ARGV[6], ARGV[7]
local life, most_unfinished, most_kept = ARGV[8], tonumber(ARGV[9]), tonumber(ARGV[10])
local name, listed = job_key(token, job), key(token, 'tunings')
if not load_meta(token) then return 'gone' end
if load_job(token, job) then return 'open' end
if redis.call('LLEN', staged) ~= pages then return 'stalled' end
for _, entry in ipairs(redis.call('ZRANGE', UNFINISHED, 0, -1)) do
  if not load_job(entry:match('(%S+) (%S+)')) then redis.call('ZREM', UNFINISHED, entry) end
end
if redis.call('ZCARD', UNFINISHED) >= most_unfinished then return 'full' end

for _, old in ipairs(redis.call('ZRANGE', listed, most_kept - 1, -1, 'REV')) do
  if not is_open(load_job(token, old)) then forget_tuning(token, old) end
end
local expires = string.format('%d', now() + life)
redis.call('HSET', name, 'status', 'queued', 'created', now(), 'expires', expires,
  'request', request, 'seconds', seconds, 'planned', 0)
redis.call('SET', name .. ':problem', problem)
redis.call('RENAME', staged, name .. ':readings')
redis.call('ZADD', listed, now(), job)
redis.call('ZADD', UNFINISHED, 0, token .. ' ' .. job)
for _, each in ipairs({name, name .. ':problem', name .. ':readings', listed, UNFINISHED}) do
  redis.call('PEXPIREAT', each, expires)
end
ring()
return 'open'
