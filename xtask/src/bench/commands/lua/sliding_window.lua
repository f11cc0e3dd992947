-- A rate limiter that keeps the time of each recent request. ARGV: limit, window, now.
local limit = tonumber(ARGV[1])
local window = tonumber(ARGV[2])
local now = tonumber(ARGV[3])

redis.call("ZREMRANGEBYSCORE", KEYS[1], 0, now - window)
local count = redis.call("ZCARD", KEYS[1])
if count >= limit then
  return 0
end

redis.call("ZADD", KEYS[1], now, now .. ":" .. count)
redis.call("PEXPIRE", KEYS[1], window)
return limit - count
