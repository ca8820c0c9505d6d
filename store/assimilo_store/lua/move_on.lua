#!lua
-- Give up a lease and claim the job that has waited longest, with one wait for the disk.
-- A job that is doubled, or not named as ours are, is left to RQ.
local token, epoch = ARGV[1], ARGV[2]
local meta = load_meta(token)
if not is_held(meta, epoch) then return false end
local worker = meta.holder
end_lease(token, meta)
local job = redis.call('LINDEX', queue_key(own_queue(worker)), 0)
  or redis.call('LINDEX', queue_key(SHARED_QUEUE), 0)
local next_token = job and job:match('^(.*)%-%d+$')
local next_meta = next_token and load_meta(next_token)
if not next_meta or next_meta.job ~= job then return false end
dequeue(next_meta)
return take_lease(next_token, next_meta, worker)
