-- Gives a worker the next job, and locks it. KEYS: waiting, active, events. ARGV: token, now.
local id = redis.call("RPOPLPUSH", KEYS[1], KEYS[2])
if not id then
  return false
end

local job = "job:" .. id
local options = cjson.decode(redis.call("HGET", job, "options"))
if redis.call("HINCRBY", job, "attempts", 1) > options.attempts then
  return redis.error_reply("ERR the job has no attempts left")
end

redis.call("SET", job .. ":lock", ARGV[1], "PX", 30000)
redis.call("HSET", job, "started", ARGV[2])
redis.call("XADD", KEYS[3], "MAXLEN", "~", 1000, "*", "event", "active", "job", id)
return { id, redis.call("HGETALL", job) }
