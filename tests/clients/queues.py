"""A thousand jobs through Celery or RQ, or a contended lock: `queues.py PORT celery|rq|lock`."""

import operator
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import redis

JOBS = 1000
port = int(sys.argv[1])
client = redis.Redis(host="127.0.0.1", port=port)


def celery():
    from celery import Celery
    from celery.contrib.testing.worker import start_worker

    url = f"redis://127.0.0.1:{port}"
    app = Celery(broker=url, backend=url)

    @app.task
    def multiply(one, other):
        return one * other

    with start_worker(app, perform_ping_check=False, shutdown_timeout=60):
        results = [multiply.delay(number, 2) for number in range(JOBS)]
        return [result.get(timeout=60) for result in results]


def rq():
    from rq import Queue, SimpleWorker

    queue = Queue(connection=client)
    jobs = [queue.enqueue(operator.mul, number, 2) for number in range(JOBS)]
    SimpleWorker([queue], connection=client).work(burst=True, logging_level="WARNING")
    return [job.return_value() for job in jobs]


def lock():
    def take_number(_):
        with client.lock("lock", timeout=60, sleep=0.001) as held:
            number = int(client.get("number") or 0)
            time.sleep(0)
            held.extend(1)
            client.set("number", number + 2)
            return number

    with ThreadPoolExecutor(8) as pool:
        return sorted(pool.map(take_number, range(JOBS)))


assert globals()[sys.argv[2]]() == [number * 2 for number in range(JOBS)]
