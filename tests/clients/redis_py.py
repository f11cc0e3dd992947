"""An ordinary session of redis-py, with the server at the port that is given."""

import sys

import redis

client = redis.Redis(port=int(sys.argv[1]))
assert client.ping()
assert client.set("greeting", b"\x00\xff", ex=100)
assert client.get("greeting") == b"\x00\xff"
assert 0 < client.ttl("greeting") <= 100
assert client.incrbyfloat("price", 0.5) == 0.5
assert client.hset("user", mapping={"name": "ada", "age": 36}) == 2
assert client.hgetall("user") == {b"name": b"ada", b"age": b"36"}
assert client.rpush("queue", "a", "b") == 2
assert list(client.blpop("queue", 1)) == [b"queue", b"a"]
assert client.sadd("tags", "x", "y") == 2
assert set(client.smembers("tags")) == {b"x", b"y"}
assert client.zadd("board", {"ada": 1.5}) == 1
assert [list(pair) for pair in client.zrange("board", 0, -1, withscores=True)] == [[b"ada", 1.5]]

pipeline = client.pipeline()
for number in range(500):
    pipeline.set(f"key:{number}", number)
assert all(pipeline.execute())
assert len(set(client.scan_iter("key:*"))) == 500

assert client.info()["db0"]["keys"] == 506
assert client.client_info()["lib-name"].startswith("redis-py")
assert client.config_get("databases") == {"databases": "16"}
try:
    client.incr("user")
except redis.ResponseError as error:
    assert str(error).startswith("WRONGTYPE")
else:
    raise AssertionError("INCR of a hash succeeded")
