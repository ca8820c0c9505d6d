#!lua flags=allow-oom
-- Give up a lease. ARGV: the worker; its token and epoch, unless the answer that gave them was lost;
-- then the names of what it has staged.
local worker, epoch = ARGV[1], ARGV[3]
local token = ARGV[2] or redis.call('HGET', HOLDING, worker)
for i = 4, #ARGV do unstage(token, ARGV[i]) end
local meta = token and load_meta(token)
if not meta or meta.holder ~= worker or (epoch and meta.epoch ~= epoch) then return end
end_lease(token, meta)
