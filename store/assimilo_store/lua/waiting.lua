#!lua flags=no-writes
-- Whether a job waits that this worker could take, and the bell's last ring.
local ring = redis.call('XREVRANGE', BELL, '+', '-', 'COUNT', 1)[1]
return {others_waiting(ARGV[1]) and 1 or 0, ring and ring[1] or '0-0'}
