#!lua flags=allow-oom
-- Free a share of a deleted experiment's keys. Returns 1 while there are more.
local token = ARGV[1]
if (tonumber(redis.call('ZSCORE', TRASH, token)) or math.huge) > now() then return 0 end
local times = redis.call('ZRANGE', key(token, 'times'), 0, 4999)
if #times > 0 then
  forget_frames(token, times)
  return 1
end
-- Redis frees a string at once, even for UNLINK.
if forget_bulk(token, '-inf', '+inf', 4) > 0 then return 1 end
unstage_all(token)
for _, name in ipairs(redis.call('ZRANGE', key(token, 'snapshots'), 0, -1)) do
  redis.call('UNLINK', key(token, 'snapshot:' .. name))
end
for _, job in ipairs(redis.call('ZRANGE', key(token, 'tunings'), 0, -1)) do
  forget_tuning(token, job)
end
for _, part in ipairs({'spec', 'log', 'order', 'analyses', 'revisions', 'removed', 'snapshots',
    'receipts', 'receipt_times', 'withdrawn'}) do
  redis.call('UNLINK', key(token, part))
end
redis.call('ZREM', TRASH, token)
return 0
