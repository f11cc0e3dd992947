-- Replaces a list with the arguments.
redis.call("DEL", KEYS[1])
return redis.call("RPUSH", KEYS[1], unpack(ARGV))
