#!lua flags=no-writes
-- A page of stored readings.
if not load_meta(ARGV[1]) then return false end
return {read_frames(ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]))}
