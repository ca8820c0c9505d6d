#!lua
-- Hold frames for an experiment that is not published yet. The sweep removes them if it never is.
local token, frames, continuing = ARGV[1], cjson.decode(ARGV[2]), ARGV[3] == '1'
if continuing and (tonumber(redis.call('ZSCORE', TRASH, token)) or 0) < now() then return 0 end
redis.call('ZADD', TRASH, now() + STAGING_MS, token)
merge_frames(token, frames)
return 1
