"""Running tasks on Dask, locally or on a cluster, as a job that reports while it waits."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import dask

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.volume.plan import Plan, RevokedError


@contextmanager
def scheduler_for(address: str | None, threads: int) -> Iterator[dict[str, Any]]:
    """The arguments that send `dask.compute` to the right place."""
    if address is None:
        with ThreadPoolExecutor(threads) as pool:
            yield {"scheduler": "threads", "pool": pool}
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
    with client:
        yield {"scheduler": client}


def compute(
    plan: Plan,
    task: Callable[..., Any],
    calls: Sequence[tuple[Any, ...]],
    where: dict[str, Any],
    report: Callable[[], Event],
) -> Job[tuple[Any, ...]]:
    """`task(plan, *call)` for every call. Closing the job revokes the plan's permit."""
    shared = dask.delayed(plan, name=f"plan-{plan.permit.name}", traverse=False)
    # Dask's local scheduler starts with the highest key, and the calls come most wanted first.
    keys = [f"{task.__name__}-{plan.permit.name}-{len(calls) - index:06}" for index in range(len(calls))]
    graph = [dask.delayed(task)(shared, *call, dask_key_name=key) for call, key in zip(calls, keys, strict=True)]
    waiter = ThreadPoolExecutor(1)
    future = waiter.submit(dask.compute, *graph, **where)
    waiter.shutdown(wait=False)
    try:
        while not wait([future], timeout=0.2).done:
            yield report()
        return tuple(future.result())
    except RevokedError:
        if plan.permit.exists():
            raise InputError(
                f"The Dask workers cannot see {plan.store.path}. Put the scan and the output on a file "
                "system that they share, at the same paths."
            ) from None
        raise InputError(f"Another run has taken over {plan.store.path}. Let it finish.") from None
    finally:
        if not future.done() or future.exception():
            plan.permit.unlink(missing_ok=True)
