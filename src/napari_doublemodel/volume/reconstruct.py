"""A whole volume: plan it, choose alpha, then do the slices that are still missing."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from os import PathLike
from pathlib import Path

import numpy as np
import psutil

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress, finish
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.opening import open_raw, saved_options, typed_files, with_typed_files
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.save.atomic import patiently
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.solver import solver_bytes
from napari_doublemodel.volume import pyramid, slab_tasks, tasks
from napari_doublemodel.volume.cluster import Where, compute, scheduler_for
from napari_doublemodel.volume.forecast import duration, forecast
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.outcome import Volume, conclude
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.planning import make_plan
from napari_doublemodel.volume.rows import with_mode
from napari_doublemodel.volume.slabs import slabs_at_once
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
    finished: frozenset[int] = frozenset()
    previewed: frozenset[int] = frozenset()
    """The slices that FDK has filled."""


def reconstruct_volume(
    path: str | PathLike[str],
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
        A folder of projections, or a file that holds them as [view, row, column].
    out
        It is indexed [z, y, x], in attenuation per mm, with z growing with the row.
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

    def listen(event: Event) -> None:
        if on_progress is not None and isinstance(event, Progress):
            on_progress(event.text, event.fraction)

    options = options or ScanOptions()
    job = fill_volume(
        open_raw(Path(path), options), options, settings or Settings(), volume or VolumeOptions(), Path(out)
    )
    return finish(job, listen)


def seen_alpha(
    result: Result | None, raw: RawScan, options: ScanOptions, settings: Settings, extent: VolumeOptions
) -> float | None:
    """The result's alpha, if a volume with these options and settings would solve the same problem."""
    if result is None or result.status == Status.STOPPED or settings.alpha is not None:
        return None
    raw = replace(raw, found=raw.found or result.scan.origin.get("preparation", {}).get("found"))
    options = with_mode(with_typed_files(raw, options), options.replace(**typed_files(options)), extent)
    then = saved_options(result.scan, ScanOptions())
    same = [each.replace(row=None, support=None, mode=each.mode or "slices") for each in (then, options)]
    # A suggested or adopted target is filled in after the run.
    aims = (result.settings.replace(alpha=None, target=target) for target in (result.settings.target, result.target))
    return result.alpha if same[0] == same[1] and settings in aims else None


def fill_volume(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    out: Path,
    seen: float | None = None,
) -> Job[Volume]:
    """`seen` is the alpha that a search with these settings has just chosen; it saves another."""
    if options.per_slice and settings.alpha is not None:
        raise InputError("A fixed alpha (--alpha) and a choice per slice (--per-slice) exclude each other. Drop one.")
    store = Store(out.expanduser().absolute())
    plan = yield from make_plan(with_typed_files(raw, scan_options), scan_options, settings, options, store)
    _adopt(store, seen)
    missing = [index for index in plan.slices if store.receipt(index - plan.slices.start) is None]
    at_once, block = _shares(plan, options)
    plan = replace(plan, threads=max(1, cores() // at_once) if plan.slabs and options.scheduler is None else 1)
    if missing:
        yield forecast(plan, missing, choosing=store.facts()["alpha"] is None, here=options.scheduler is None)
    try:
        with scheduler_for(options, at_once) as where:
            _clear_permits(store, "running-*")
            plan.permit.touch()
            for index in missing:
                store.discard(index - plan.slices.start)
            if plan.staged and missing:
                plan = yield from _stage(plan, where)
            if plan.slabs and missing:
                yield from _back_project(plan, where)
            alpha = yield from _alpha(plan, where, live=bool(plan.slabs) and options.scheduler is None)
            yield Begun(store, raw.name)
            failed = yield from _solve(plan, alpha, missing, block, where)
            if missing or not store.facts().get("pyramid"):
                yield from _shrink(plan, where)
    finally:
        _clear_permits(store, f"{plan.permit.name}*")
    return conclude(plan, alpha, failed, len(plan.slices) - len(missing))


def _clear_permits(store: Store, pattern: str) -> None:
    for path in store.work.glob(pattern):
        with suppress(PermissionError):
            patiently(partial(path.unlink, missing_ok=True))


def _adopt(store: Store, seen: float | None) -> None:
    begun = store.facts()["alpha"]
    if seen is not None and begun is None:
        store.update(alpha=seen)
    elif seen is not None and not math.isclose(seen, begun, rel_tol=0.01):
        raise InputError(
            f"{store.path} was begun with alpha = {begun:.3g}, and the result on show has {seen:.3g}. "
            "Choose another output."
        )


def _shares(plan: Plan, options: VolumeOptions) -> tuple[int, int]:
    """How many tasks run at once here, and how many slices a task of single slices takes."""
    if plan.slabs:
        return slabs_at_once(*plan.extent, list(plan.slabs)), 1
    # Slices in one task share the kernel's lanes, but each needs memory of its own.
    room = 0.7 * psutil.virtual_memory().available / solver_bytes(plan.averaging.geometry, plan.grid)
    block = 1 if options.per_slice else int(np.clip(room // cores(), 1, LANES))
    return int(np.clip(room // max(block, 2), 1, cores())), block


def _stage(plan: Plan, where: Where) -> Job[Plan]:
    files = plan.staged_files()
    calls = [(path, views) for path, views in files.items() if not path.exists()]

    def report() -> Progress:
        return Progress("Sorting the views into rows", sum(path.exists() for path in files) / len(files))

    if not isinstance(plan.ready.layout.raw.data, np.ndarray):
        yield from compute(plan, tasks.stage, calls, where, report)
        return plan
    # Data that is already in this process goes to the workers by the disk, not inside the graph.
    for call in calls:
        tasks.stage(plan, *call)
        yield report()
    return plan.without_data()


def _middle_first(plan: Plan, slabs: list[range]) -> list[range]:
    middle = plan.ready.stack.slice_at(plan.probes[0])
    return sorted(slabs, key=lambda core: abs((core.start + core.stop) / 2 - middle))


def _back_project(plan: Plan, where: Where) -> Job[None]:
    store = plan.store
    name = plan.ready.layout.raw.name
    if store.fdk.record() is None:
        store.fdk.create(f"{name} (FDK)", store.placing(), {"format_version": 2, "method": "FDK"}, pyramid=False)
    yield Begun(store, name)
    first = plan.slices.start
    lacking = [core for core in plan.slabs if any(store.fdk.receipt(index - first) is None for index in core)]

    def report() -> Slices:
        done = frozenset(store.fdk.claimed())
        return Slices("Back-projecting (FDK)", len(done) / len(plan.slices), frozenset(store.claimed()), done)

    yield from compute(plan, slab_tasks.back_project, [(core,) for core in _middle_first(plan, lacking)], where, report)
    yield report()


def _alpha(plan: Plan, where: Where, *, live: bool) -> Job[float]:
    record = plan.store.facts()
    if record["alpha"] is not None:
        return float(record["alpha"])
    rows = plan.probes
    if live:
        scan = slab_tasks.twin_scan(plan, rows[0])
        yield Choosing(scan)
        result = yield from Loop().run(scan, plan.settings)
        yield result
        probes = [tasks.probe_record(rows[0], result)]
    else:
        text = f"Choosing alpha on row{'s' * (len(rows) > 1)} {', '.join(map(str, rows))}"
        found = yield from compute(plan, tasks.probe, [(row,) for row in rows], where, lambda: Progress(text))
        probes = [probe for probe in found if probe is not None]
    if not probes:
        raise InputError(f"None of the rows {list(rows)} can be reconstructed. Run one alone to see why (--row).")
    counted = [probe for probe in probes if probe["status"] == Status.CONVERGED] or probes
    middle = sorted(counted, key=lambda probe: probe["alpha"])[len(counted) // 2]
    warnings = [f"Row {middle['row']}: {warning}" for warning in middle["warnings"]]
    if middle["status"] != Status.CONVERGED:
        warnings.append(f"The search converged on none of the rows tried ({middle['status']}). Check the target.")
    alpha = float(np.median([probe["alpha"] for probe in counted]))
    plan.store.update(alpha=alpha, probes=probes, warnings=record["warnings"] + warnings)
    return alpha


def _under_way(plan: Plan, finished: frozenset[int]) -> float:
    """The slices' worth of work that unfinished slabs have done."""
    total = 0.0
    for core in plan.slabs:
        with suppress(OSError, ValueError):  # not begun, or being written
            share = float(slab_tasks.beat_file(plan, core).read_text(encoding="utf-8"))
            total += share * sum(index - plan.slices.start not in finished for index in core)
    return total


def _solve(plan: Plan, alpha: float, missing: list[int], block: int, where: Where) -> Job[dict[int, str]]:
    began = time.monotonic()
    total = len(plan.slices)
    lacking = set(missing)
    previewed = frozenset(plan.store.fdk.claimed())
    done = float(total - len(missing))

    def report() -> Slices:
        nonlocal done
        finished = frozenset(plan.store.claimed())
        done = max(done, len(finished) + _under_way(plan, finished))
        text = f"{len(finished)} of {total} slices"
        if (new := done - (total - len(missing))) > 0:
            left_s = (time.monotonic() - began) / new * (total - done)
            text += f", about {duration(left_s)} left"
        return Slices(text, done / total, finished, previewed)

    if plan.slabs:
        slabs = _middle_first(plan, [core for core in plan.slabs if lacking.intersection(core)])
        outcomes = yield from compute(plan, slab_tasks.solve_slab, [(alpha, core) for core in slabs], where, report)
    else:
        blocks = [(alpha, list(rows)) for _, rows in groupby(missing, lambda row: (row - plan.slices.start) // block)]
        outcomes = yield from compute(plan, tasks.solve_rows, blocks, where, report)
    yield report()
    return {row: reason for outcome in outcomes for row, reason in outcome.items()}


def _shrink(plan: Plan, where: Where) -> Job[None]:
    plan.store.update(pyramid=False)
    levels = plan.store.add_levels()
    calls = [(first, levels) for first in range(0, len(plan.slices), 2 ** (levels - 1))]
    yield from compute(plan, pyramid.shrink, calls, where, lambda: Progress("Making the coarser levels"))
    plan.store.update(pyramid=True)
