#!lua flags=allow-oom
-- A worker stops. The sweep moves any job that is left in its own queue.
forget_worker(ARGV[1])
