#!lua flags=allow-oom
-- Add facts to the roster of the server that has the name given; with no facts, name a new one.
-- The stamp, a name and the number of facts, tells a gateway whether what it knows is current.
local name, address = ARGV[1], ARGV[2]
local stamp, roster = PREFIX .. 'stamp', PREFIX .. 'roster'
local own = (redis.call('GET', stamp) or ''):match('^%S+')
if own == name then
  for i = 3, #ARGV do redis.call('SADD', roster, ARGV[i]) end
elseif own or #ARGV > 2 then
  return
else
  redis.call('SADD', roster, 'server ' .. name .. ' ' .. address)
  -- What it holds already was placed while it stood alone.
  if redis.call('EXISTS', EXPERIMENTS) == 1 then redis.call('SADD', roster, 'lineup ' .. name) end
end
redis.call('SET', stamp, name .. ' ' .. redis.call('SCARD', roster))
