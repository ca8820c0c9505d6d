#!lua flags=no-writes
-- The experiments, the counters, and the backlog and lag of each experiment that is being worked on.
local time, working = now(), {}
for _, token in ipairs(redis.call('ZRANGE', DUE, 0, -1)) do
  local meta = load_meta(token)
  local oldest = meta and has_work(meta)
    and redis.call('XRANGE', key(token, 'log'), '-', '+', 'COUNT', 1)[1]
  if oldest then working[#working + 1] = {meta.id, meta.backlog, time - as_table(oldest[2]).at} end
end
return {redis.call('HLEN', EXPERIMENTS), redis.call('HGETALL', METRICS), working}
