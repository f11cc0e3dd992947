-- Counts the payloads of a list that contain some text.
local count = 0
for _, payload in ipairs(redis.call("LRANGE", KEYS[1], 0, -1)) do
  if string.find(payload, ARGV[1], 1, true) then
    count = count + 1
  end
end
return count
