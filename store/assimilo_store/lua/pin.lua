#!lua flags=allow-oom
-- Hold off retention for a while, so that a copy sees one horizon from start to end.
if not load_meta(ARGV[1]) then return false end
redis.call('HSET', key(ARGV[1], 'meta'), 'pinned_until', now() + ARGV[2])
return describe(ARGV[1])
