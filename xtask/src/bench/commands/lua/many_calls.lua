-- Writes and reads so many fields of a hash, one at a time.
local total = 0
for number = 1, tonumber(ARGV[1]) do
  local field = "field:" .. number % 20
  redis.call("HSET", KEYS[1], field, number)
  total = total + redis.call("HGET", KEYS[1], field)
end
return total
