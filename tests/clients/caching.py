"""Client-side caching in redis-py, with the server at the port that is given."""

import sys
import time

import redis
from redis.cache import CacheConfig

PATIENCE_SECONDS = 60

port = int(sys.argv[1])
writer = redis.Redis(port=port)
reader = redis.Redis(port=port, protocol=3, cache_config=CacheConfig())

writer.set("colour", "red")
for _ in range(10):
    assert reader.get("colour") == b"red"
assert writer.info("commandstats")["cmdstat_get"]["calls"] == 1

writer.set("colour", "blue")
deadline = time.monotonic() + PATIENCE_SECONDS
while reader.get("colour") != b"blue":
    assert time.monotonic() < deadline, "the cached value was never invalidated"
    time.sleep(0.01)
