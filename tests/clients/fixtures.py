"""Tests for pytest, whose plugin pytest-redis starts the server that `--redis-exec` names."""

from redis import Redis


def test_a_key_can_be_written(redisdb: Redis) -> None:
    assert redisdb.set("greeting", "hello")
    assert redisdb.get("greeting") == b"hello"


def test_the_next_test_starts_empty(redisdb: Redis) -> None:
    assert redisdb.dbsize() == 0
