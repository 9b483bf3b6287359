"""Running tasks on Dask, locally or on a cluster, as a job that reports while it waits."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import dask

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Notice
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan, RevokedError

_RESUME = "then run this again to resume."
_ANSWER_S = 60


@dataclass(frozen=True)
class Where:
    arguments: dict[str, Any]
    """Those that send `dask.compute` to the right place."""
    client: Any = None
    patience_s: float = 0.0


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs tracebacks for what we report in a sentence."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def scheduler_for(options: VolumeOptions, threads: int) -> Iterator[Where]:
    if (address := options.scheduler) is None:
        with ThreadPoolExecutor(threads) as pool:
            yield Where({"scheduler": "threads", "pool": pool})
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A Dask scheduler needs dask.distributed. Install this package's 'volume' extra.") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or leave the address out."
        ) from None
    with _quiet("distributed.client"), _quiet("distributed.batched"), _quiet("distributed.core"):
        try:
            yield Where({"scheduler": client}, client, options.patience_s)
        finally:
            with suppress(OSError, CancelledError):  # a scheduler that is lost does not say goodbye
                client.close()


def _lost() -> InputError:
    return InputError(f"The Dask scheduler was lost, and the finished slices are kept: restart it, {_RESUME}")


def _workers(client: Any) -> int:
    try:
        return len(client.nthreads(callback_timeout=_ANSWER_S)) if client.status == "running" else -1
    except (OSError, CancelledError, AttributeError):  # it drops its scheduler once that is lost
        return -1


def _waiting(future: Future[Any], where: Where, report: Callable[[], Event]) -> Job[None]:
    staffed = time.monotonic()
    told = False
    while not wait([future], timeout=0.2).done:
        if (workers := _workers(where.client) if where.client else 1) < 0:
            raise _lost()
        if workers:
            staffed = time.monotonic()
        elif time.monotonic() - staffed > where.patience_s:
            raise InputError(
                f"The Dask scheduler has had no workers for {where.patience_s:g} s (--wait-for-workers): start some, "
                f"{_RESUME}"
            )
        elif not told:
            told = True
            yield Notice(f"The Dask scheduler has no workers. Waiting up to {where.patience_s:g} s for one.")
        yield report()


def compute(
    plan: Plan,
    task: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    where: Where,
    report: Callable[[], Event],
) -> Job[tuple[Any, ...]]:
    """`task(plan, *call)` for every call. Closing the job revokes the plan's permit."""
    shared = dask.delayed(plan, name=f"plan-{plan.permit.name}", traverse=False)
    # Dask's local scheduler starts with the highest key, and the calls come most wanted first.
    keys = [f"{task.__name__}-{plan.permit.name}-{len(calls) - index:06}" for index in range(len(calls))]
    graph = [dask.delayed(task)(shared, *call, dask_key_name=key) for call, key in zip(calls, keys, strict=True)]
    waiter = ThreadPoolExecutor(1)
    future = waiter.submit(dask.compute, *graph, **where.arguments)
    waiter.shutdown(wait=False)
    try:
        yield from _waiting(future, where, report)
        return tuple(future.result())
    except RevokedError:
        if plan.permit.exists():
            raise InputError(
                f"The Dask workers cannot see {plan.store.path}. Put the scan and the output on a file "
                "system that they share, at the same paths."
            ) from None
        raise InputError(f"Another run has taken over {plan.store.path}. Let it finish.") from None
    except Exception as error:
        if type(error).__name__ == "KilledWorker":  # `distributed` may not be installed
            raise InputError(
                "Dask workers keep dying, mostly for lack of memory, and the finished slices are kept: give each more "
                f"memory or fewer threads, {_RESUME}"
            ) from None
        if where.client and (isinstance(error, CancelledError | ConnectionError) or _workers(where.client) < 0):
            raise _lost() from None
        raise
    finally:
        if not future.done() or future.cancelled() or future.exception():
            plan.permit.unlink(missing_ok=True)
