#!lua flags=no-writes
-- In one instant: what the log holds past `seen`, and the frames that follow the worker's state.
local token, epoch, seen, after, budget = ARGV[1], ARGV[2], ARGV[3], ARGV[4], tonumber(ARGV[5])
-- A larger frame would keep Redis several times as long in Lua as it does in HGETALL.
local MOST_FIELDS = 16000
local meta = load_meta(token)
if not is_held(meta, epoch) then return false end
local earliest, awaited = nil, 0
for _, entry in ipairs(redis.call('XRANGE', key(token, 'log'), '(' .. seen .. '-0', '+')) do
  local change = as_table(entry[2])
  if not earliest or tonumber(change.earliest) < tonumber(earliest) then
    earliest = change.earliest
  end
  awaited = math.max(awaited, change.awaited)
end
local frames, more = {}, 1
-- Frames are of no use to a worker that is about to rewind.
if not (earliest and after ~= '-inf' and tonumber(earliest) <= tonumber(after)) then
  frames, more = read_frames(token, '(' .. after, '+inf', budget, MOST_FIELDS)
end
return {meta.appended, earliest or '', awaited, meta.version, frames, more}
