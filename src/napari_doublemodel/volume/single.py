"""The volume of one scan: plan it, choose alpha, then do the slices that are still missing."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import with_typed_files
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume import pyramid
from napari_doublemodel.volume.alpha import adopt_alpha, volume_alpha
from napari_doublemodel.volume.cluster import Scheduler, compute, on_all_cores, scheduler_for
from napari_doublemodel.volume.events import Begun, Slices
from napari_doublemodel.volume.forecast import Forecast, announcement, duration, forecast_of
from napari_doublemodel.volume.lock import LockLostError
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume, conclude
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.planning import make_plan
from napari_doublemodel.volume.store import Store


def fill_single(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    out: Path,
    chosen_alpha: float | None = None,
    earlier: Reconstruction | None = None,
) -> Job[Volume]:
    """A `chosen_alpha` from a search with these settings saves another search.

    A zoom can start from an `earlier` volume of the whole object.
    """
    store = Store(out.expanduser().absolute())
    plan = yield from make_plan(with_typed_files(raw, scan_options), scan_options, settings, options, store, earlier)
    if chosen_alpha is not None:
        adopt_alpha(store, chosen_alpha)
    missing = yield from _missing(plan)
    here = options.scheduler is None
    at_once = plan.algorithm.tasks_at_once()
    if here:
        plan = replace(plan, threads=max(1, cores() // at_once))
    if missing:
        yield announcement(plan, missing, here=here)
    try:
        with scheduler_for(options, at_once) as scheduler:
            plan.lock.take_over()
            alpha, failed = yield from _work(plan, missing, scheduler, raw.name)
        return conclude(plan, alpha, failed, len(plan.slices) - len(missing))
    except (LockLostError, OSError) as error:
        if plan.lock.has_rival() or isinstance(error, LockLostError):
            raise store.taken_over() from None
        raise
    finally:
        plan.lock.release()


def foresee_single(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, out: Path
) -> Job[tuple[Forecast, list[str]]]:
    """What `fill_single` would take, and what it would warn of. It reads some of the scan, and writes nothing."""
    store = Store(out.expanduser().absolute())
    plan = yield from make_plan(
        with_typed_files(raw, scan_options), scan_options, settings, options, store, dry_run=True
    )
    missing = yield from _missing(plan)
    alpha = store.record().alpha if store.exists() else settings.alpha
    warnings = [*plan.preparation.layout.warnings, *plan.algorithm.warnings]
    return forecast_of(plan, missing, with_choice=alpha is None), warnings


def _missing(plan: Plan) -> Job[list[int]]:
    """The slices that are not finished, or are damaged."""
    slice_at = {plan.place(index): index for index in plan.slices}
    places = yield from plan.store.missing(list(slice_at))
    return [slice_at[place] for place in places]


def _work(plan: Plan, missing: list[int], scheduler: Scheduler, name: str) -> Job[tuple[float, dict[int, str]]]:
    """Make the missing slices. Returns alpha, and the rows that failed."""
    store = plan.store
    for index in missing:
        store.discard(plan.place(index))
    if missing:
        plan = yield from _stage(plan, scheduler)
    if missing and plan.algorithm.keeps_rows:
        yield from _preview(plan, missing, scheduler, name)
    alpha = yield from volume_alpha(plan, scheduler)
    yield Begun(store, name)
    failed = yield from _solve(plan, alpha, missing, scheduler)
    if missing or not store.record().pyramid:
        yield from _make_pyramid(plan, scheduler)
    return alpha, failed


def _stage(plan: Plan, scheduler: Scheduler) -> Job[Plan]:
    files = plan.supply.staged_files()
    calls = [(path, views) for path, views in files.items() if not path.exists()]

    def report() -> Progress:
        return Progress("Sorting the views into rows", len(list(filter(Path.exists, files))) / len(files))

    if not (files and isinstance(plan.preparation.layout.raw.data, np.ndarray)):
        with on_all_cores(scheduler) as light:
            yield from compute(plan, Plan.stage, calls, light, report)
        return plan
    # Data that is already in this process goes to the workers by the disk, not inside the graph.
    for call in calls:
        plan.stage(*call)
        yield report()
    return replace(plan, supply=plan.supply.without_data())


def _preview(plan: Plan, missing: list[int], scheduler: Scheduler, name: str) -> Job[None]:
    """Prepare the rows that are kept, and fill the FDK image from them."""
    store = plan.store
    if store.fdk.begun() is None:
        store.fdk.create(
            f"{name} (FDK)", store.placement(), store.record().to_json() | {"method": "FDK"}, pyramid=False
        )
    yield Begun(store, name)
    blocks = list(plan.blocks_to_keep(missing).items())
    yield from compute(plan, Plan.keep_block, blocks, scheduler, lambda: Progress("Preparing the rows"))

    def report() -> Slices:
        done = frozenset(store.fdk.marked())
        return Slices("Back-projecting (FDK)", len(done) / len(plan.slices), frozenset(store.marked()), done)

    lacking = [index for index in plan.slices if store.fdk.marker(plan.place(index)) is None]
    yield from compute(plan, Plan.preview, [(batch,) for batch in plan.algorithm.batches(lacking)], scheduler, report)
    yield report()


def _solve(plan: Plan, alpha: float, missing: list[int], scheduler: Scheduler) -> Job[dict[int, str]]:
    began = time.monotonic()
    total = len(plan.slices)
    n_resumed = total - len(missing)
    previewed = frozenset(plan.store.fdk.marked())
    batches = plan.algorithm.batches(missing)
    done = float(n_resumed)

    def report() -> Slices:
        nonlocal done
        finished = frozenset(plan.store.marked())
        unwritten = {batch[0]: sum(plan.place(index) not in finished for index in batch) for batch in batches}
        under_way = sum(count * plan.lock.share_done(first) for first, count in unwritten.items() if count)
        done = max(done, len(finished) + under_way)
        text = f"{len(finished)} of {total} slices"
        left_s = None
        if done > n_resumed:
            left_s = (time.monotonic() - began) / (done - n_resumed) * (total - done)
            text += f", about {duration(left_s)} left"
        return Slices(text, done / total, finished, previewed, left_s)

    outcomes = yield from compute(plan, Plan.solve, [(batch, alpha) for batch in batches], scheduler, report)
    yield report()
    return {row: reason for failed in outcomes for row, reason in failed.items()}


def _make_pyramid(plan: Plan, scheduler: Scheduler) -> Job[None]:
    plan.store.update(pyramid=False)
    levels = plan.store.add_levels()
    calls = [(first, levels) for first in range(0, len(plan.slices), 2 ** (levels - 1))]
    report = partial(Progress, "Making smaller copies for quick viewing")
    with on_all_cores(scheduler) as light:
        yield from compute(plan, pyramid.shrink, calls, light, report)
    plan.store.update(pyramid=True)
