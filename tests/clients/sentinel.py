"""Counts through a failover with redis-py's Sentinel client. It gets the ports of the sentinels."""

import sys
import time

import redis

sentinels = redis.Sentinel([("127.0.0.1", int(port)) for port in sys.argv[1:]], socket_timeout=5)
old, master = sentinels.discover_master("main"), sentinels.master_for("main", socket_timeout=5)
assert master.incr("count") == 1
assert master.wait(2, 0) == 2
assert len(sentinels.discover_slaves("main")) == 2
redis.Redis(*old, retry=None).shutdown(nosave=True)
for _ in range(1200):
    try:
        assert master.incr("count") == 2
        break
    except redis.ConnectionError:
        time.sleep(0.1)
assert master.get("count") == b"2"
assert sentinels.discover_master("main") != old
