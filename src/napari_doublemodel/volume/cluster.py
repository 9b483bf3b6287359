"""Running tasks on Dask, locally or on a cluster, as a job that reports while it waits."""

import logging
import pkgutil
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any

import dask

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Notice
from napari_doublemodel.base.threads import cores
from napari_doublemodel.volume.lock import LockLostError
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan

_RESUME = "then run this again to resume."
_ANSWER_S = 60


@dataclass(frozen=True)
class Scheduler:
    """Where tasks run: on threads of this process, or through the `client` of a cluster."""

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
def scheduler_for(options: VolumeOptions, threads: int) -> Iterator[Scheduler]:
    """The scheduler that the options name, or a pool of so many `threads`."""
    if (address := options.scheduler) is None:
        with ThreadPoolExecutor(threads) as pool:
            yield Scheduler({"scheduler": "threads", "pool": pool})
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
            _require_package(client)
            yield Scheduler({"scheduler": client}, client, options.patience_s)
        finally:
            with suppress(OSError, CancelledError):  # a scheduler that is lost does not say goodbye
                client.close()


def on_all_cores(scheduler: Scheduler) -> AbstractContextManager[Scheduler]:
    """For tasks that take one core and little memory each, however few of the volume's own run at once."""
    return nullcontext(scheduler) if scheduler.client else scheduler_for(VolumeOptions(), cores())


def _require_package(client: Any) -> None:
    """The scheduler unpacks our tasks too, so it needs this package as much as the workers do."""
    for who, run in (("The Dask scheduler", client.run_on_scheduler), ("A Dask worker", client.run)):
        try:
            run(pkgutil.resolve_name, "napari_doublemodel:__name__")
        except ImportError:
            raise InputError(f"{who} lacks napari-doublemodel, so install the same version there, {_RESUME}") from None
        except (OSError, CancelledError):  # one that is lost is reported by those who wait for it
            continue


def _lost() -> InputError:
    return InputError(f"The Dask scheduler was lost, and the finished slices are kept: restart it, {_RESUME}")


def _count_workers(client: Any) -> int:
    """It is -1 where the scheduler is lost."""
    try:
        return len(client.nthreads(callback_timeout=_ANSWER_S)) if client.status == "running" else -1
    except (OSError, CancelledError, AttributeError):  # it drops its scheduler once that is lost
        return -1


def wait_for(future: Future[Any], scheduler: Scheduler, report: Callable[[], Event]) -> Job[None]:
    """Report until the future is done. Raises if the cluster is lost, or stays without workers."""
    last_had_workers = time.monotonic()
    has_warned = False
    checked_workers = 0
    while not wait([future], timeout=0.2).done:
        workers = _count_workers(scheduler.client) if scheduler.client else 1
        if workers < 0:
            raise _lost()
        if scheduler.client and workers > checked_workers:
            _require_package(scheduler.client)
        checked_workers = workers
        if workers:
            last_had_workers = time.monotonic()
        elif time.monotonic() - last_had_workers > scheduler.patience_s:
            raise InputError(
                f"The Dask scheduler has had no workers for {scheduler.patience_s:g} s (--wait-for-workers): "
                "start some, "
                f"{_RESUME}"
            )
        elif not has_warned:
            has_warned = True
            yield Notice(f"The Dask scheduler has no workers. Waiting up to {scheduler.patience_s:g} s for one.")
        yield report()


def compute(
    plan: Plan,
    task: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    scheduler: Scheduler,
    report: Callable[[], Event],
) -> Job[tuple[Any, ...]]:
    """`task(plan, *call)` for every call. Closing the job deletes the plan's lock file, which stops the tasks."""
    if not calls:
        return ()
    shared = dask.delayed(plan, name=f"plan-{plan.lock.file.name}", traverse=False)
    # Dask's local scheduler starts with the highest key, and the calls come most wanted first.
    keys = [f"{task.__name__}-{plan.lock.file.name}-{len(calls) - index:06}" for index in range(len(calls))]
    graph = [dask.delayed(task)(shared, *call, dask_key_name=key) for call, key in zip(calls, keys, strict=True)]
    waiter = ThreadPoolExecutor(1)
    future = waiter.submit(dask.compute, *graph, **scheduler.arguments)
    waiter.shutdown(wait=False)
    try:
        yield from wait_for(future, scheduler, report)
        return tuple(future.result())
    except LockLostError:
        if plan.lock.file.exists():
            raise InputError(
                f"The Dask workers cannot see {plan.store.path}. Put the scan and the output on a file "
                "system that they share, at the same paths."
            ) from None
        raise plan.store.taken_over() from None
    except Exception as error:
        if isinstance(error, OSError) and not plan.lock.file.exists():
            raise plan.store.taken_over() from None
        if scheduler.client and _count_workers(scheduler.client) > 0:
            _require_package(scheduler.client)
        if type(error).__name__ == "KilledWorker":  # `distributed` may not be installed
            raise InputError(
                "Dask workers keep stopping, which is mostly for lack of memory. The finished slices are "
                f"kept. Give each worker more memory or fewer threads, {_RESUME}"
            ) from None
        if scheduler.client and (
            isinstance(error, CancelledError | ConnectionError) or _count_workers(scheduler.client) < 0
        ):
            raise _lost() from None
        raise
    finally:
        if not future.done() or future.cancelled() or future.exception():
            plan.lock.file.unlink(missing_ok=True)
