-- Gives each library generated values and damaged bytes, and returns all that came of them.
math.randomseed(ARGV[1])
local random, results = math.random, {}

local function pick(...)
  return (select(random(select('#', ...)), ...))
end

local function number()
  local whole = pick(1, -1) * (2 ^ random(0, 62) - random(0, 1))
  return pick(whole, whole, random(-200, 200), whole / 8, random() * 10 ^ random(-9, 20))
end

local function text()
  local bytes = {}
  for index = 1, pick(0, 2, 5, 31, 32, 300) do
    bytes[index] = pick(random(0, 255), random(32, 126))
  end
  return string.char(unpack(bytes))
end

-- A map has one entry, since the order of several differs between servers.
local function value(depth)
  local kind = random(depth > 2 and 4 or 7)
  if kind <= 4 then
    return pick(number(), text(), random() < 0.5, number(), cjson.null)
  end
  local made = {}
  for index = 1, kind == 5 and 0 or pick(0, 1, 3, 16) do
    made[index] = value(depth + 1)
  end
  if kind == 5 then
    made[pick(text(), 4, 40, 0.5, true)] = value(depth + 1)
  end
  return made
end

local function damage(bytes, alphabet)
  local at, choice = random(#bytes + 1), random(#alphabet)
  return bytes:sub(1, at - 1) .. alphabet:sub(choice, choice) .. bytes:sub(at + random(0, 1))
end

local function describe(it)
  if type(it) ~= 'table' then
    return type(it) == 'number' and ('%.17g'):format(it):gsub('-nan', 'nan') or tostring(it):gsub('^userdata.*', '')
  end
  local entries = {}
  for key, entry in pairs(it) do
    entries[#entries + 1] = describe(key) .. '=' .. describe(entry)
  end
  table.sort(entries)
  return '{' .. table.concat(entries, ',') .. '}'
end

local function try(call, ...)
  local outcome = { pcall(call, ...) }
  results[#results + 1] = describe({ ... }) .. ' gives ' .. describe(outcome)
  return outcome[1] and outcome[2]
end

for _ = 1, 150 do
  local sample = value(0)
  local json, packed = try(cjson.encode, sample) or '"\\ud83d\\ude00\\u00e9"', try(cmsgpack.pack, sample)
  try(cjson.decode, json)
  try(cjson.decode, damage(json, '{}[]:,"\\ -+.0exut'))
  try(cmsgpack.unpack, packed)
  try(cmsgpack.unpack_one, packed .. packed, pick(0, #packed))
  try(cmsgpack.unpack_limit, packed:sub(1, random(#packed)), 2)

  local function field()
    return pick('b', 'B', 'h', 'H', 'i', 'I3', 'i6', 'l', 'L', 'T', 'f', 'd', 'xb', 'I9')
  end
  local format = pick('', '<', '>', '!', '>!4') .. field() .. field() .. pick('s', 'c2', 'c0', 'c9', 'z')
  local bytes = try(struct.pack, format, number() % 2 ^ 62, -(number() % 2 ^ 62), pick('', 'two', 'some words'))
  try(struct.unpack, (format:gsub('c0', 'Bc0')), bytes or text(), pick(1, 1, 2))
  try(struct.size, format)

  local name = pick('tobit', 'bnot', 'bswap', 'band', 'bor', 'bxor', 'lshift', 'rshift', 'arshift', 'rol', 'ror', 'tohex')
  try(bit[name], pick(number(), '7', 'x'), random(-40, 40))
end
return results
