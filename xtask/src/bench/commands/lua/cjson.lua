-- Changes a field of a JSON document.
local job = cjson.decode(ARGV[1])
job.attempts = job.attempts + 1
return cjson.encode(job)
