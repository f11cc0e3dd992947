#!lua name=bank

local function read(keys)
  return redis.call("GET", keys[1])
end

local function transfer(keys, arguments)
  local amount = tonumber(arguments[1])
  if tonumber(redis.call("HGET", keys[1], "balance")) < amount then
    return 0
  end

  redis.call("HINCRBY", keys[1], "balance", -amount)
  return redis.call("HINCRBY", keys[2], "balance", amount)
end

redis.register_function({ function_name = "read", callback = read, flags = { "no-writes" } })
redis.register_function("transfer", transfer)
