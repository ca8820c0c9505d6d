#!lua flags=no-writes
-- The state of each experiment named, or false.
local found = {}
for i, id in ipairs(ARGV) do
  local token = redis.call('HGET', EXPERIMENTS, id)
  found[i] = token and describe(token)
end
return found
