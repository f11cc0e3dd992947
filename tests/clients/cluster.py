"""Writes numbered keys with redis-py's cluster client until its input ends, and then reads them all.

It gets a node's port, and prints a line each time that it has written another hundred.
"""

import select
import sys
import time

import redis

client = redis.RedisCluster("127.0.0.1", int(sys.argv[1]))
count = 0
while not select.select([sys.stdin], [], [], 0)[0]:
    try:
        client.set(f"py:{count}", count)
    except (redis.ConnectionError, redis.exceptions.ClusterError, redis.exceptions.RedisClusterException):
        time.sleep(0.1)
        continue
    count += 1
    if count % 100 == 0:
        print(count, flush=True)
assert client.mget_nonatomic([f"py:{number}" for number in range(count)]) == [b"%d" % number for number in range(count)]
