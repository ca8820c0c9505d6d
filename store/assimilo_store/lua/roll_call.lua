#!lua flags=no-writes
-- This server's stamp and copy of the roster, its live workers and its experiments.
return {redis.call('GET', PREFIX .. 'stamp') or '', redis.call('SMEMBERS', PREFIX .. 'roster'),
  redis.call('ZCOUNT', WORKERS, now(), '+inf'), redis.call('HLEN', EXPERIMENTS)}
