#!lua flags=allow-oom
-- Give a worker a share of the job that has waited longest: a candidate to score or, once all of
-- a round are scored, the next round to plan. A share is free again when its holder is not alive.
local worker, most_losses = ARGV[1], tonumber(ARGV[2])
local LOST = 'it ended its worker ' .. most_losses .. ' times, and may need more memory'

-- A worker does one share at a time, so one that it holds itself was broken off by an outage.
local function claim(shares, share)
  local holder = redis.call('HGET', shares, share)
  if holder and holder ~= worker then
    if (tonumber(redis.call('ZSCORE', WORKERS, holder)) or 0) > now() then return 'held' end
    if redis.call('HINCRBY', shares, 'lost ' .. share, 1) >= most_losses then return 'lost' end
  end
  redis.call('HSET', shares, share, worker)
  return 'claimed'
end

local function share_of(token, job, fields)
  local name = job_key(token, job)
  local shares, round, waiting = name .. ':shares', cjson.decode(fields.round or '[]'), false
  for i, values in ipairs(round) do
    local number = fields.planned - #round + i - 1
    if redis.call('HEXISTS', name .. ':trials', number) == 0 then
      local outcome = claim(shares, number)
      if outcome == 'claimed' then return {token, job, number, values} end
      if outcome == 'lost' then
        record(token, job, fields, number, '[' .. values .. ',null,"' .. LOST .. '"]')
      end
      waiting = waiting or outcome == 'held'
    end
  end
  if waiting then return nil end
  local outcome = claim(shares, 'plan')
  if outcome == 'claimed' then return {token, job, tonumber(fields.planned), ''} end
  if outcome == 'lost' then finish(token, job, 'failed', '', LOST) end
end

for _, entry in ipairs(redis.call('ZRANGE', UNFINISHED, 0, -1)) do
  local token, job = entry:match('(%S+) (%S+)')
  local fields, name = load_job(token, job), job_key(token, job)
  if not is_open(fields) then
    redis.call('ZREM', UNFINISHED, entry)
  elseif fields.started and now() > fields.started + 1000 * fields.seconds then
    finish(token, job, 'done', 'time_limit', '')
  else
    local share = share_of(token, job, fields)
    redis.call('PEXPIREAT', name .. ':shares', fields.expires)
    if share then
      redis.call('HSETNX', name, 'started', now())
      redis.call('HSET', name, 'status', 'running')
      redis.call('ZADD', UNFINISHED, now(), entry)
      return share
    end
  end
end
redis.call('DEL', TUNING_BELL)
return false
