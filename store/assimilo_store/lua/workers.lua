#!lua flags=no-writes
-- How many workers can take jobs.
return redis.call('ZCOUNT', WORKERS, now(), '+inf')
