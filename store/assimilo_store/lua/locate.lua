#!lua flags=no-writes
-- The state of an experiment, or else this server's stamp.
local token = redis.call('HGET', EXPERIMENTS, ARGV[1])
return token and describe(token) or redis.call('GET', PREFIX .. 'stamp') or ''
