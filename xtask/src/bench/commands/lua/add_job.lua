-- Stores a job and queues it. KEYS: last ID, waiting, events. ARGV: payload, now.
local id = redis.call("INCR", KEYS[1])
local options = cjson.encode({ attempts = 3, backoff = { type = "fixed", delay = 1000 } })

redis.call("HSET", "job:" .. id, "data", ARGV[1], "options", options, "added", ARGV[2])
redis.call("LPUSH", KEYS[2], id)
redis.call("XADD", KEYS[3], "MAXLEN", "~", 1000, "*", "event", "waiting", "job", id)
return id
