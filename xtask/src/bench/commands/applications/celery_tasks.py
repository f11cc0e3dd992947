"""Runs as many Celery tasks as each line of the input says, on the server at the given port."""

import sys

from celery import Celery
from celery.contrib.testing.worker import start_worker

PATIENCE_SECONDS = 60

url = f"redis://127.0.0.1:{sys.argv[1]}"
app = Celery(broker=url, backend=url)
# Without a limit on prefetching, the worker never waits for a timer before it takes more tasks.
app.conf.worker_prefetch_multiplier = 0


@app.task
def double(number: int) -> int:
    return number * 2


def run_tasks(count: int) -> None:
    results = [double.delay(number) for number in range(count)]
    for number, result in enumerate(results):
        assert result.get(timeout=PATIENCE_SECONDS) == number * 2


with start_worker(app, perform_ping_check=False, shutdown_timeout=PATIENCE_SECONDS):
    for line in sys.stdin:
        run_tasks(int(line))
        print("done", file=sys.__stdout__, flush=True)
