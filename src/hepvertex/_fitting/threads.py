"""Share chunks of work among threads. No pool outlives a call, so a fork is safe."""

from __future__ import annotations

import os
import sys
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def run_in_threads(
    work: Callable[[Item], None], items: Sequence[Item], threads: int | None
) -> None:
    count = min(len(items), threads or _default_threads()) if len(items) > 1 else 1
    if count == 1:
        for item in items:
            work(item)
        return

    # Each thread helps itself. One that handed out work would compete for the GIL.
    pending = iter(items)

    def work_through() -> None:
        try:
            for item in pending:
                work(item)
        finally:
            deque(pending, maxlen=0)  # after an error, the others stop too

    with ThreadPoolExecutor(count - 1, thread_name_prefix="hepvertex") as pool:
        others = [pool.submit(work_through) for _ in range(count - 1)]
        work_through()
    for other in others:
        other.result()


def _default_threads() -> int:
    if _in_dask_worker():
        return 1
    # Batch systems state a job's share of the machine here.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal() and int(limit) > 0:
        return int(limit)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _in_dask_worker() -> bool:
    """Dask already runs a task on each core."""
    if "distributed" not in sys.modules:
        return False
    try:
        sys.modules["distributed"].get_worker()
    except ValueError:
        return False
    return True
