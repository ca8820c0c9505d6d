#!lua
-- Take an experiment's lease. A second job for it finds nothing to take.
local token, worker, job = ARGV[1], ARGV[2], ARGV[3]
if job then redis.call('DEL', 'rq:job:' .. job) end
local meta = load_meta(token)
if not meta or meta.holder or not redis.call('ZSCORE', DUE, token) then return false end
-- Searching the whole queue for a job that has just left it would make a long queue slower still.
if meta.job ~= job then dequeue(meta) end
return take_lease(token, meta, worker)
