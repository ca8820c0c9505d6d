#!lua
-- Replace a spec, unless someone else just has.
local token, version, spec, about = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local meta = load_meta(token)
if not meta or meta.version ~= version then return 0 end
redis.call('SET', key(token, 'spec'), spec)
redis.call('HSET', key(token, 'meta'), 'version', version + 1, 'about', about)
return 1
