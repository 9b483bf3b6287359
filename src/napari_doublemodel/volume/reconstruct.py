"""A whole volume: survey the scan, choose alpha, then do the slices that are still missing."""

import json
import shutil
import time
import uuid
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.records import Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.io.angle_list import with_typed_angles
from napari_doublemodel.io.saved_run import geometry_record
from napari_doublemodel.prepare.layout import lay_out
from napari_doublemodel.prepare.recipe import settle
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.geometry import length_unit, magnification
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.solver import TIGHT, solver_bytes
from napari_doublemodel.volume import tasks
from napari_doublemodel.volume.alpha_table import write_alpha_table
from napari_doublemodel.volume.cluster import compute, scheduler_for
from napari_doublemodel.volume.options import VolumeOptions, chosen_rows
from napari_doublemodel.volume.store import Store
from napari_doublemodel.volume.survey import survey, with_mean_references
from napari_doublemodel.volume.tasks import Plan

_PROBES = 5


@dataclass(frozen=True)
class Begun(Event):
    """The output exists, and slices are about to arrive in it."""

    store: Store
    name: str


@dataclass(frozen=True)
class Slices(Progress):
    finished: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Volume:
    store: Store
    message: str
    warnings: tuple[str, ...]
    failed: dict[int, str]
    alphas: dict[int, float]
    """By row, where each slice had a choice of its own."""


def reconstruct_volume(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, out: Path
) -> Job[Volume]:
    if options.per_slice and settings.alpha is not None:
        raise InputError("A fixed alpha (--alpha) and a choice per slice (--per-slice) exclude each other. Drop one.")
    store = Store(out.expanduser().absolute())
    store.record()  # refuses a foreign folder before any work
    plan, occupied = yield from _plan(
        with_typed_angles(raw, scan_options.angles), scan_options, settings, options, store
    )
    missing = [row for index, row in enumerate(plan.rows) if store.receipt(index) is None]
    # Slices in one task share the kernel's lanes, but each needs memory of its own.
    room = 0.7 * psutil.virtual_memory().available / solver_bytes(plan.recipe.geometry, plan.grid)
    block = 1 if options.per_slice else int(np.clip(room // cores(), 1, LANES))
    threads = int(np.clip(room // max(block, 2), 1, cores()))
    try:
        with scheduler_for(options.scheduler, threads) as where:
            for old in store.work.glob("running-*"):
                old.unlink()
            plan.permit.touch()
            for row in missing:
                store.discard(row - plan.rows.start)
            if plan.staged and missing:
                plan = yield from _stage(plan, where)
            alpha = yield from _alpha(plan, occupied, where)
            yield Begun(store, raw.name)
            failed = yield from _solve(plan, alpha, missing, block, where)
    finally:
        plan.permit.unlink(missing_ok=True)
    return _conclude(plan, alpha, failed, len(plan.rows) - len(missing))


def _plan(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, store: Store
) -> Job[tuple[Plan, tuple[int, ...]]]:
    rows = chosen_rows(lay_out(raw, scan_options, Report()), options)
    raw = yield from with_mean_references(raw)
    seen = yield from survey(lay_out(raw, scan_options, Report()), rows)
    recipe, sinogram, report = yield from settle(
        raw, scan_options.replace(row=seen.reference), settings.size, settings.pixel_size_mm, one_row=False
    )
    problem = Problem(Scan(sinogram, recipe.geometry), settings)
    problem.check_alpha(settings.alpha)
    asked = {
        "data": {"shape": raw.data.shape, "sha256_of_some_views": seen.digest},
        "rows": (rows.start, rows.stop),
        "per_slice": options.per_slice,
        **settings.model_dump(),
        **scan_options.model_dump(exclude={"row", "angles"}),
        "geometry": geometry_record(recipe.geometry),
    }
    asked = json.loads(json.dumps(asked))
    if (record := store.record()) is None:
        grid, geometry = problem.grid, recipe.geometry
        height = recipe.layout.row_pitch_mm / magnification(geometry)
        record = {
            "software": f"napari-doublemodel {version('napari-doublemodel')}",
            "source": raw.path and str(raw.path),
            "status": "unfinished",
            "alpha": settings.alpha,
            "request": asked,
            "preparation": report.steps,
            "notes": report.notes,
            "warnings": report.warnings,
        }
        shape, voxel = (len(rows), grid.size, grid.size), (height, grid.pixel_mm, grid.pixel_mm)
        store.create(raw.name, shape, voxel, rows.start * height, length_unit(geometry), record)
    elif differing := [key for key, value in record["request"].items() if asked.get(key) != value]:
        raise InputError(
            f"{store.path} was begun with other settings or data (differing: {', '.join(differing)}). "
            "Use the same ones to resume it, or choose another output."
        )
    staged = raw.whole_views or (isinstance(raw.data, np.ndarray) and options.scheduler is not None)
    permit = store.work / f"running-{uuid.uuid4().hex}"
    own_alpha = frozenset(seen.occupied if options.per_slice else ())
    return Plan(recipe, settings, problem.grid, problem.prior, rows, store, permit, staged, own_alpha), seen.occupied


def _stage(plan: Plan, where: dict[str, Any]) -> Job[Plan]:
    files = plan.staged_files()
    calls = [(path, views) for path, views in files.items() if not path.exists()]

    def report() -> Progress:
        return Progress("Sorting the views into rows", sum(path.exists() for path in files) / len(files))

    layout = plan.recipe.layout
    if not isinstance(layout.raw.data, np.ndarray):
        yield from compute(plan, tasks.stage, calls, where, report)
        return plan
    # Data that is already in this process goes to the workers by the disk, not inside the graph.
    for call in calls:
        tasks.stage(plan, *call)
        yield report()
    hollow = replace(layout.raw, data=_Shape(layout.raw.data.shape))
    return replace(plan, recipe=replace(plan.recipe, layout=replace(layout, raw=hollow)))


@dataclass(frozen=True)
class _Shape:
    """Stands in for data that has been staged."""

    shape: tuple[int, ...]

    def __getitem__(self, key: Any) -> Any:
        raise LookupError("Staged data is read from its files.")


def _alpha(plan: Plan, occupied: tuple[int, ...], where: dict[str, Any]) -> Job[float]:
    record = plan.store.record()
    assert record is not None
    if record["alpha"] is not None:
        return float(record["alpha"])
    rows = sorted({occupied[(2 * k + 1) * len(occupied) // (2 * _PROBES)] for k in range(_PROBES)})
    text = f"Choosing alpha on rows {', '.join(map(str, rows))}"
    found = yield from compute(plan, tasks.probe, [(row,) for row in rows], where, lambda: Progress(text))
    probes = [probe for probe in found if probe is not None]
    if not probes:
        raise InputError(f"None of the rows {rows} can be reconstructed. Run one alone to see why (--row).")
    counted = [probe for probe in probes if probe["status"] == Status.CONVERGED] or probes
    middle = sorted(counted, key=lambda probe: probe["alpha"])[len(counted) // 2]
    warnings = [f"Row {middle['row']}: {warning}" for warning in middle["warnings"]]
    if middle["status"] != Status.CONVERGED:
        warnings.append(f"The search converged on none of the rows tried ({middle['status']}). Check the target.")
    alpha = float(np.median([probe["alpha"] for probe in counted]))
    plan.store.update(alpha=alpha, probes=probes, warnings=record["warnings"] + warnings)
    return alpha


def _solve(plan: Plan, alpha: float, missing: list[int], block: int, where: dict[str, Any]) -> Job[dict[int, str]]:
    blocks: dict[int, list[int]] = {}
    for row in missing:
        blocks.setdefault((row - plan.rows.start) // block, []).append(row)
    began, total = time.monotonic(), len(plan.rows)

    def report() -> Slices:
        finished = frozenset(plan.store.claimed())
        text = f"{len(finished)} of {total} slices"
        if new := len(finished) - (total - len(missing)):
            left_s = (time.monotonic() - began) / new * (total - len(finished))
            text += f", about {left_s / 60:.0f} min left" if left_s > 90 else f", about {left_s:.0f} s left"
        return Slices(text, len(finished) / total, finished)

    outcomes = yield from compute(plan, tasks.solve_rows, [(alpha, rows) for rows in blocks.values()], where, report)
    yield report()
    return {row: reason for outcome in outcomes for row, reason in outcome.items()}


def _conclude(plan: Plan, alpha: float, failed: dict[int, str], resumed: int) -> Volume:
    store = plan.store
    receipts = [receipt for index in range(len(plan.rows)) if (receipt := store.receipt(index))]
    store.update(status="incomplete" if failed else "complete", failed_rows=failed)
    shutil.rmtree(store.work / "staged", ignore_errors=True)
    write_alpha_table(receipts, store.work)
    warnings = list((store.record() or {})["warnings"])
    warnings += [f"Row {row} failed and is left empty: {reason}" for row, reason in sorted(failed.items())]
    if rough := sum(receipt["error"] > TIGHT for receipt in receipts):
        warnings.append(f"{rough} slices reached the iteration limit before converging. A larger alpha helps.")
    if missed := [each["row"] for each in receipts if each.get("status", Status.CONVERGED) != Status.CONVERGED]:
        warnings.append(f"The search did not converge on {len(missed)} rows, from {missed[0]}; alpha.csv has each.")
    how = "with an alpha for each" if plan.own_alpha else f"at alpha = {alpha:.3g}"
    earlier = f" ({resumed} were there already)" if resumed else ""
    message = f"{len(receipts)} of {len(plan.rows)} slices are finished{earlier}, {how}."
    alphas = {receipt["row"]: receipt["alpha"] for receipt in receipts if "ssim" in receipt}
    return Volume(store, message, tuple(warnings), failed, alphas)
