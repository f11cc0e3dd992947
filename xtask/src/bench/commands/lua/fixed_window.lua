-- A rate limiter that counts the requests of a window. ARGV: limit, window.
local count = redis.call("INCR", KEYS[1])
if count == 1 then
  redis.call("PEXPIRE", KEYS[1], ARGV[2])
end
return { count <= tonumber(ARGV[1]) and 1 or 0, redis.call("PTTL", KEYS[1]) }
