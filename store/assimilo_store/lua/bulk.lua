#!lua flags=no-writes
-- Ranges of a large analysis's bulk, joined, unless it no longer has that revision.
local token, time, revision = ARGV[1], ARGV[2], tonumber(ARGV[3])
local bulk, parts = key(token, 'bulk:' .. time), {}
-- A purge frees the bulk before the revisions.
if tonumber(redis.call('ZSCORE', key(token, 'revisions'), time)) ~= revision
    or redis.call('EXISTS', bulk) == 0 then
  return false
end
for i = 4, #ARGV, 2 do parts[#parts + 1] = redis.call('GETRANGE', bulk, ARGV[i], ARGV[i + 1]) end
return parts[2] and table.concat(parts) or parts[1]
