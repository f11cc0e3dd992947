-- Takes a document through MessagePack and back a few times.
local job = cjson.decode(ARGV[1])
for _ = 1, 3 do
  job = cmsgpack.unpack(cmsgpack.pack(job))
end
return job.args.order
