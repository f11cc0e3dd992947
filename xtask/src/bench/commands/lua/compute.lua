-- Formats, sorts and joins so many strings, and calls no command.
local names = {}
for number = 1, tonumber(ARGV[1]) do
  names[number] = string.format("item:%05d", number * 7919 % 10007)
end
table.sort(names)
return redis.sha1hex(table.concat(names, ","))
