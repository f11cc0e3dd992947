"""redis-py's clients for Bloom filters and JSON, in each protocol. The argument is a port."""

import sys

import redis

for options in [{}, {"protocol": 2}]:
    client = redis.Redis(host="127.0.0.1", port=int(sys.argv[1]), decode_responses=True, **options)
    client.flushall()

    bf = client.bf()
    assert bf.reserve("f", 0.001, 1000, expansion=4)
    assert bf.add("f", "a") == 1 and bf.add("f", "a") == 0
    assert bf.madd("f", "a", "b") == [0, 1]
    assert bf.insert("g", ["x", "y"], capacity=10, error=0.001, noScale=True) == [1, 1]
    assert bf.exists("f", "b") == 1 and bf.mexists("f", "a", "c") == [1, 0]
    assert bf.card("f") == 2 and bf.card("none") == 0
    info = bf.info("f")
    assert (info.capacity, info.filterNum, info.insertedNum, info.expansionRate) == (1000, 1, 2, 4)
    assert bf.info("g").expansionRate is None

    json = client.json()
    document = {"name": "Zoë", "age": 30, "tags": ["a"], "home": {"city": "Oslo"}, "on": True}
    assert json.set("d", "$", document) and json.set("d", "$.age", 1, nx=True) is None
    assert json.get("d") == document and json.get("none") is None
    assert json.get("d", "$..city") == ["Oslo"] and json.get("d", ".home.city") == "Oslo"
    assert json.mget(["d", "none"], "$.age") == [[30], None]
    assert json.type("d", "$.age") == ["integer"] and json.type("d") == "object" and json.type("none") is None
    assert json.numincrby("d", "$.age", 1.5) == [31.5] and json.numincrby("d", ".age", 0.5) == 32
    assert json.strappend("d", "!", "$.home.city") == [5] and json.strlen("d", ".home.city") == 5
    assert json.arrappend("d", "$.tags", "b", "c") == [3] and json.arrinsert("d", ".tags", 0, "z") == 4
    assert json.arrindex("d", "$.tags", "b") == [2] and json.arrpop("d", ".tags") == "c"
    assert json.arrtrim("d", "$.tags", 1, 1) == [1] and json.arrlen("d", "$.*") == [None, None, 1, None, None]
    assert json.toggle("d", ".on") is False
    assert json.merge("d", "$", {"home": None, "pet": "cat"}) and json.delete("d", "$.tags") == 1
    assert json.objkeys("d") == ["name", "age", "on", "pet"] and json.objlen("d", "$") == [4]
    assert json.pipeline().set("e", "$", [1]).clear("e").get("e").execute() == [True, 1, []]
