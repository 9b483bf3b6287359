"""Plain threads for kernels that release the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import TypeVar

T = TypeVar("T")

# Threads start on demand. Calls nest (twins, then strips), so the limit must exceed any demand.
_POOL = ThreadPoolExecutor(max_workers=1024, thread_name_prefix="doublemodel")


def cores() -> int:
    """The cores that this process may use; DOUBLEMODEL_THREADS overrides it."""
    asked = os.environ.get("DOUBLEMODEL_THREADS", "")
    if asked.isdecimal() and int(asked) > 0:
        return min(int(asked), 256)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_parallel(calls: Sequence[Callable[[], T]]) -> list[T]:
    """Run the calls at once, the first on this thread, and return when all have ended."""
    if cores() == 1:
        return [call() for call in calls]
    others = [_POOL.submit(call) for call in calls[1:]]
    try:
        first = calls[0]()
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def split(work: Callable[[int, int], None], count: int, threads: int, least: int = 1) -> None:
    """Call `work(first, last)` on up to `threads` runs of `range(count)`, each of `least` or more."""
    parts = max(1, min(threads, count // least))
    in_parallel([partial(work, count * k // parts, count * (k + 1) // parts) for k in range(parts)])
