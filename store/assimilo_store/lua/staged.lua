#!lua flags=allow-oom
-- List what a worker is staging, so that it is freed if the worker is lost. Returns false, and
-- frees it now, if the lease has passed on.
local token, epoch = ARGV[1], ARGV[2]
if not is_held(load_meta(token), epoch) then
  for i = 3, #ARGV do unstage(token, ARGV[i]) end
  return false
end
redis.call('SADD', key(token, 'staged'), unpack(ARGV, 3))
return 1
