"""A whole volume: plan it, choose alpha, then do the slices that are still missing."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress, finish, progress_listener
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import Source, open_raw, typed_files, with_typed_files
from napari_doublemodel.save.atomic import with_retries
from napari_doublemodel.scan.numbers import plural
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, origin_of
from napari_doublemodel.volume import pyramid
from napari_doublemodel.volume.by_slabs import SlabPlan
from napari_doublemodel.volume.cluster import Scheduler, compute, scheduler_for
from napari_doublemodel.volume.forecast import duration, forecast
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume, conclude
from napari_doublemodel.volume.plan import LockLostError, Plan, probe_of
from napari_doublemodel.volume.planning import make_plan
from napari_doublemodel.volume.records import Probe
from napari_doublemodel.volume.rows import with_mode
from napari_doublemodel.volume.store import Store


@dataclass(frozen=True)
class Begun(Event):
    """The output exists, and slices are about to arrive in it."""

    store: Store
    name: str


@dataclass(frozen=True)
class Choosing(Event):
    """The twins are about to choose alpha on this scan, in this process; their events follow."""

    scan: Scan


@dataclass(frozen=True)
class Slices(Progress):
    """Progress, with the slices of the output that are finished."""

    finished: frozenset[int] = frozenset()
    previewed: frozenset[int] = frozenset()
    """The slices that FDK has filled."""


def reconstruct_volume(
    path: Source,
    out: str | PathLike[str],
    options: ScanOptions | None = None,
    settings: Settings | None = None,
    volume: VolumeOptions | None = None,
    *,
    on_progress: Callable[[str, float | None], None] | None = None,
) -> Volume:
    """Reconstruct a stack of projections into the OME-Zarr `out`, or resume that.

    Parameters
    ----------
    path
        A folder of projections, or a file or an array that holds them as [view, row, column].
    out
        It is indexed [z, y, x], in attenuation per mm, and (x, y, z) is right-handed.
    on_progress
        Called often with what is being done and, where it is known, the share of that which is finished.
        An exception from it stops the work, and keeps what is finished.

    Examples
    --------
    >>> volume = reconstruct_volume("rod.npy", "rod.zarr", ScanOptions(angles="0:4", pitch_mm=0.5))
    >>> import zarr
    >>> zarr.open_group(volume.path, mode="r")["0"].shape
    (3, 48, 48)
    """
    options = options or ScanOptions()
    job = fill_volume(open_raw(path, options), options, settings or Settings(), volume or VolumeOptions(), Path(out))
    return finish(job, progress_listener(on_progress))


def alpha_of_same_problem(
    result: Result | None, raw: RawScan, options: ScanOptions, settings: Settings, extent: VolumeOptions
) -> float | None:
    """The result's alpha, if a volume with these options and settings would solve the same problem."""
    if result is None or result.status == Status.STOPPED or settings.alpha is not None:
        return None
    origin = origin_of(result.scan)
    raw = replace(raw, found=raw.found or origin.preparation.found)
    options = with_mode(with_typed_files(raw, options), options.replace(**typed_files(options)), extent)
    of_result, of_volume = (
        each.replace(row=None, support=None, mode=each.mode or "slices") for each in (origin.options, options)
    )
    # A suggested or adopted target is filled in after the run.
    same_aims = [result.settings.replace(alpha=None, target=each) for each in (result.settings.target, result.target)]
    return result.alpha if of_result == of_volume and settings in same_aims else None


def fill_volume(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    out: Path,
    chosen_alpha: float | None = None,
    earlier: Store | None = None,
) -> Job[Volume]:
    """`reconstruct_volume` as a job. A `chosen_alpha` from a search with these settings saves another search.

    A zoom can start from an `earlier` volume of the whole object.
    """
    if options.per_slice and settings.alpha is not None:
        raise InputError(
            "A fixed alpha (--alpha) and a choice per slice (--per-slice) cannot be used together. Choose one of them."
        )
    store = Store(out.expanduser().absolute())
    plan = yield from make_plan(with_typed_files(raw, scan_options), scan_options, settings, options, store, earlier)
    if chosen_alpha is not None:
        _adopt_alpha(store, chosen_alpha)
    missing = yield from _missing(plan)
    here = options.scheduler is None
    at_once = plan.tasks_at_once()
    if here:
        plan = replace(plan, threads=max(1, cores() // at_once))
    if missing:
        yield forecast(plan, missing, here=here)
    try:
        with scheduler_for(options, at_once) as scheduler:
            _take_over(plan)
            alpha, failed = yield from _work(plan, missing, scheduler, raw.name)
        return conclude(plan, alpha, failed, len(plan.slices) - len(missing))
    except (LockLostError, OSError) as error:
        is_not_alone = any(not path.name.startswith(plan.lock_file.name) for path in store.work.glob("running-*"))
        if is_not_alone or isinstance(error, LockLostError):
            raise store.taken_over() from None
        raise
    finally:
        _remove_locks(store.work.glob(f"{plan.lock_file.name}*"))


def _missing(plan: Plan) -> Job[list[int]]:
    """The slices that are not finished, or are damaged."""
    missing = []
    marked = plan.store.marked()
    for done, index in enumerate(plan.slices):
        if plan.place(index) in marked:
            yield Progress("Checking the finished slices", done / len(plan.slices))
        if plan.place(index) not in marked or plan.store.read(plan.place(index)) is None:
            missing.append(index)
    return missing


def _work(plan: Plan, missing: list[int], scheduler: Scheduler, name: str) -> Job[tuple[float, dict[int, str]]]:
    """Make the missing slices. Returns alpha, and the rows that failed."""
    store = plan.store
    for index in missing:
        store.discard(plan.place(index))
    if plan.staged and missing:
        plan = yield from _stage(plan, scheduler)
    if isinstance(plan, SlabPlan) and missing:
        yield from _preview(plan, missing, scheduler)
    alpha = yield from _alpha(plan, scheduler, live=isinstance(plan, SlabPlan) and scheduler.client is None)
    yield Begun(store, name)
    failed = yield from _solve(plan, alpha, missing, scheduler)
    if missing or not store.record().pyramid:
        yield from _make_pyramid(plan, scheduler)
    return alpha, failed


def _take_over(plan: Plan) -> None:
    """Stop every other run on this output.

    The lock files of the others are listed before ours is made. So of two runs that begin together, one survives.
    """
    others = list(plan.store.work.glob("running-*"))
    plan.lock_file.touch()
    _remove_locks(others)
    # If neither saw the other, the one with the later name goes on.
    _remove_locks(path for path in plan.store.work.glob("running-*") if path.name < plan.lock_file.name)


def _remove_locks(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(PermissionError):
            with_retries(partial(path.unlink, missing_ok=True))


def _adopt_alpha(store: Store, alpha: float) -> None:
    begun_with = store.record().alpha
    if begun_with is None:
        store.update(alpha=alpha)
    elif not math.isclose(alpha, begun_with, rel_tol=0.01):
        raise InputError(
            f"{store.path} was started with alpha = {begun_with:.3g}, and the result that is shown has "
            f"{alpha:.3g}. Choose another output."
        )


def _stage(plan: Plan, scheduler: Scheduler) -> Job[Plan]:
    files = plan.staged_files()
    calls = [(path, views) for path, views in files.items() if not path.exists()]

    def report() -> Progress:
        return Progress("Sorting the views into rows", len(list(filter(Path.exists, files))) / len(files))

    if not isinstance(plan.preparation.layout.raw.data, np.ndarray):
        yield from compute(plan, Plan.stage, calls, scheduler, report)
        return plan
    # Data that is already in this process goes to the workers by the disk, not inside the graph.
    for call in calls:
        plan.stage(*call)
        yield report()
    return plan.without_data()


def _preview(plan: SlabPlan, missing: list[int], scheduler: Scheduler) -> Job[None]:
    """Prepare the rows, and fill the FDK image from them."""
    store = plan.store
    name = plan.preparation.layout.raw.name
    if store.fdk.begun() is None:
        store.fdk.create(
            f"{name} (FDK)", store.placement(), store.record().to_json() | {"method": "FDK"}, pyramid=False
        )
    yield Begun(store, name)
    blocks = [(block,) for block in plan.blocks_to_prepare(missing)]
    yield from compute(plan, SlabPlan.prepare_block, blocks, scheduler, lambda: Progress("Preparing the rows"))

    def report() -> Slices:
        done = frozenset(store.fdk.marked())
        return Slices("Back-projecting (FDK)", len(done) / len(plan.slices), frozenset(store.marked()), done)

    lacking = [index for index in plan.slices if store.fdk.marker(plan.place(index)) is None]
    yield from compute(plan, SlabPlan.preview, [(batch,) for batch in plan.batches(lacking)], scheduler, report)
    yield report()


def _probes(plan: Plan, scheduler: Scheduler, *, live: bool) -> Job[list[Probe]]:
    """Choose alpha on the plan's rows. `live` does that in this process, where a window can show the twins."""
    rows = plan.probe_rows
    if live:
        scan = plan.twin_scan(rows[0])
        yield Choosing(scan)
        result = yield from Loop().run(scan, plan.settings)
        yield result
        return [probe_of(rows[0], result)]
    text = f"Choosing alpha on {plural('row', len(rows))} {', '.join(map(str, rows))}"
    found = yield from compute(plan, Plan.probe, [(row,) for row in rows], scheduler, lambda: Progress(text))
    return [probe for probe in found if probe is not None]


def _alpha(plan: Plan, scheduler: Scheduler, *, live: bool) -> Job[float]:
    """The volume's alpha: the one that it has, or else the median of the probes that converged."""
    record = plan.store.record()
    if record.alpha is not None:
        return record.alpha
    probes = yield from _probes(plan, scheduler, live=live)
    if not probes:
        raise InputError(
            f"None of the rows {list(plan.probe_rows)} can be reconstructed. Run one alone to see why (--row)."
        )
    counted = [probe for probe in probes if probe.status == Status.CONVERGED] or probes
    middle = sorted(counted, key=lambda probe: probe.alpha)[len(counted) // 2]
    warnings = [f"Row {middle.row}: {warning}" for warning in middle.warnings]
    if middle.status != Status.CONVERGED:
        warnings.append(f"The search converged on none of the rows tried ({middle.status}). Check the target.")
    alpha = float(np.median([probe.alpha for probe in counted]))
    plan.store.update(alpha=alpha, probes=tuple(probes), warnings=record.warnings + warnings)
    return alpha


def _solve(plan: Plan, alpha: float, missing: list[int], scheduler: Scheduler) -> Job[dict[int, str]]:
    began = time.monotonic()
    total = len(plan.slices)
    n_resumed = total - len(missing)
    previewed = frozenset(plan.store.fdk.marked())
    done = float(n_resumed)

    def report() -> Slices:
        nonlocal done
        finished = frozenset(plan.store.marked())
        done = max(done, len(finished) + plan.slices_under_way(finished))
        text = f"{len(finished)} of {total} slices"
        if done > n_resumed:
            left_s = (time.monotonic() - began) / (done - n_resumed) * (total - done)
            text += f", about {duration(left_s)} left"
        return Slices(text, done / total, finished, previewed)

    calls = [(alpha, batch) for batch in plan.batches(missing)]
    outcomes = yield from compute(plan, type(plan).solve, calls, scheduler, report)
    yield report()
    return {row: reason for failed in outcomes for row, reason in failed.items()}


def _make_pyramid(plan: Plan, scheduler: Scheduler) -> Job[None]:
    plan.store.update(pyramid=False)
    levels = plan.store.add_levels()
    calls = [(first, levels) for first in range(0, len(plan.slices), 2 ** (levels - 1))]
    yield from compute(
        plan, pyramid.shrink, calls, scheduler, lambda: Progress("Making smaller copies for quick viewing")
    )
    plan.store.update(pyramid=True)
