-- A rate limiter whose tokens come back at a steady rate. ARGV: capacity, window, now.
local capacity = tonumber(ARGV[1])
local window = tonumber(ARGV[2])
local now = tonumber(ARGV[3])

local state = redis.call("HMGET", KEYS[1], "tokens", "time")
local elapsed = now - (tonumber(state[2]) or now)
local tokens = math.min(capacity, (tonumber(state[1]) or capacity) + elapsed * capacity / window)
local is_allowed = tokens >= 1
if is_allowed then
  tokens = tokens - 1
end

redis.call("HSET", KEYS[1], "tokens", tokens, "time", now)
redis.call("PEXPIRE", KEYS[1], window)
return { is_allowed and 1 or 0, tostring(tokens) }
