-- Shared by the scripts of tunings, after the general prelude.

-- The unfinished jobs as "TOKEN JOB", by when each was last served.
local UNFINISHED = PREFIX .. 'tunings'
-- Not empty while there may be a share to take.
local TUNING_BELL = PREFIX .. 'tunings:bell'

local function job_key(token, job) return key(token, 'tuning:' .. job) end

-- Nil once the job has expired, or its experiment is deleted.
local function load_job(token, job)
  local fields = as_table(redis.call('HGETALL', job_key(token, job)))
  return fields.status and redis.call('EXISTS', key(token, 'meta')) == 1 and fields or nil
end

local function is_open(fields)
  return fields and (fields.status == 'queued' or fields.status == 'running')
end

local function ring()
  redis.call('DEL', TUNING_BELL)
  redis.call('RPUSH', TUNING_BELL, 1)
  redis.call('PEXPIRE', TUNING_BELL, 60000)
end

local function finish(token, job, status, reason, error)
  local name = job_key(token, job)
  redis.call('HSET', name, 'status', status, 'reason', reason, 'error', error)
  redis.call('UNLINK', name .. ':readings', name .. ':shares')
  redis.call('ZREM', UNFINISHED, token .. ' ' .. job)
  redis.call('PUBLISH', EVENTS, name)
end

-- A candidate may be scored twice, with the same result.
local function record(token, job, fields, number, trial)
  local name = job_key(token, job)
  redis.call('HSETNX', name .. ':trials', number, trial)
  redis.call('PEXPIREAT', name .. ':trials', fields.expires)
  redis.call('HDEL', name .. ':shares', number, 'lost ' .. number)
  redis.call('PUBLISH', EVENTS, name)
end
