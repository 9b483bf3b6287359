"""Plain threads for kernels that release the GIL."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")


class _Helper:
    """A thread that makes one call at a time.

    `ThreadPoolExecutor` takes Python locks on the caller's thread. Ctrl+C can leave one of those held, and the process
    then never ends. `SimpleQueue` cannot be interrupted in that way.
    """

    def __init__(self) -> None:
        self.calls: SimpleQueue[Callable[[], Any]] = SimpleQueue()
        self.outcomes: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()
        Thread(target=self._serve, name="doublemodel", daemon=True).start()

    def _serve(self) -> None:
        while True:
            try:
                self.outcomes.put((self.calls.get()(), None))
            except BaseException as error:
                self.outcomes.put((None, error))


_IDLE: SimpleQueue[_Helper] = SimpleQueue()


def _idle_helper() -> _Helper:
    try:
        return _IDLE.get_nowait()
    except Empty:
        return _Helper()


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
    helpers = [_idle_helper() for _ in calls[1:]]
    for helper, call in zip(helpers, calls[1:], strict=True):
        helper.calls.put(call)
    try:
        first = calls[0]()
    finally:
        outcomes = [helper.outcomes.get() for helper in helpers]
        for helper in helpers:
            _IDLE.put(helper)
    for _, error in outcomes:
        if error is not None:
            raise error
    return [first, *(value for value, _ in outcomes)]


def even_parts(whole: range, count: int) -> list[range]:
    """So many runs of about one length, or fewer where they would be empty."""
    count = min(count, len(whole))
    return [whole[len(whole) * k // count : len(whole) * (k + 1) // count] for k in range(count)]


def in_groups(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """So many at a time."""
    waiting = iter(items)
    while group := list(islice(waiting, size)):
        yield group


def split(work: Callable[[int, int], None], count: int, threads: int, least: int = 1) -> None:
    """Call `work(first, last)` on up to `threads` runs of `range(count)`, each of `least` or more."""
    parts = max(1, min(threads, count // least))
    in_parallel([partial(work, count * k // parts, count * (k + 1) // parts) for k in range(parts)])


def share_out(calls: Sequence[Callable[[], object]], threads: int) -> Iterator[None]:
    """Make the calls on so many threads, each of which takes the next that waits. Yields about four times a second."""
    waiting = deque(calls)

    def work(until_s: float) -> None:
        while time.monotonic() < until_s:
            try:
                call = waiting.popleft()
            except IndexError:
                return
            call()

    while waiting:
        in_parallel([partial(work, time.monotonic() + 0.25)] * min(threads, len(waiting)))
        yield
