#!lua flags=allow-oom
-- Ask whether a tuning is still wanted, and if so record a trial, plan a round, or finish it.
local token, job, change = ARGV[1], ARGV[2], ARGV[3]
local fields, name = load_job(token, job), job_key(token, job)
if not is_open(fields) then return 0 end
if change == 'check' then
  return now() <= fields.started + 1000 * fields.seconds and 1 or 0
elseif change == 'trial' then
  record(token, job, fields, ARGV[4], ARGV[5])
elseif change == 'finish' then
  finish(token, job, ARGV[4], ARGV[5], ARGV[6])
-- A worker that was taken for lost may bring a round that has been planned since.
elseif change == 'round' and fields.planned == ARGV[4] then
  redis.call('HSET', name, 'planned', ARGV[5], 'stage', ARGV[6], 'round', ARGV[7])
  redis.call('HDEL', name .. ':shares', 'plan', 'lost plan')
  ring()
end
return 1
