"""From a request to a plan: survey the scan, then begin the output or check that it may be resumed."""

import hashlib
import json
import uuid
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.choose.advice import open_findings, open_warnings
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.layout import lay_out
from napari_doublemodel.prepare.recipe import Recipe
from napari_doublemodel.prepare.scans import row_in_object, settle_scan, twin_grid
from napari_doublemodel.prepare.stack_recipe import StackRecipe
from napari_doublemodel.prepare.survey import Survey, survey, with_mean_references
from napari_doublemodel.projectors import require_backend
from napari_doublemodel.save.run import geometry_record
from napari_doublemodel.scan.geometry import column_mm, length_unit, magnification
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report
from napari_doublemodel.scan.scan import Scan, attenuation_unit
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.rows import chosen_rows, with_mode
from napari_doublemodel.volume.slabs import cut_into_slabs, slab_grid, slabs_at_once
from napari_doublemodel.volume.store import Placing, Store

_PROBES = 5
# As a share of a well-filled slice's root mean square.
_FAINT_SLAB = 0.6


def make_plan(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, store: Store
) -> Job[Plan]:
    record = store.record()  # refuses a foreign folder before any work
    scan_options = with_mode(raw, scan_options, options)
    in_3d = scan_options.mode == "3d"
    require_backend(settings.backend, in_3d=in_3d)
    rows = chosen_rows(lay_out(raw, scan_options, Report()), options, in_3d=in_3d)
    report = Report(list(raw.notes), list(raw.warnings))
    used = _as_found(scan_options, record) if record else scan_options
    layout = lay_out((yield from with_mean_references(raw)), used, report)
    seen = yield from survey(layout, rows)
    asked = {
        "data": {"shape": raw.data.shape, "sha256_of_some_views": seen.digest},
        "rows": (rows.start, rows.stop),
        "per_slice": options.per_slice,
        **settings.model_dump(),
        **scan_options.model_dump(exclude={"row", "angles", "flats", "darks"}),
        "references": [_fingerprint(frames) for frames in (layout.raw.flats, layout.raw.darks)]
        if scan_options.flats or scan_options.darks
        else None,
        "support": _fingerprint(raw.support),
    }
    row = row_in_object(layout, scan_options, seen)
    if record is not None:
        _check_same(store, record, asked)
        row = record["preparation"]["row"]
    report.did("row", row)
    settled = yield from settle_scan(layout, seen, row, used, settings.size, settings.pixel_size_mm, report)
    recipe = settled.recipe if record is None else _with_recorded_field(settled.recipe, record)
    problem = Problem(
        Scan(settled.sinogram, recipe.geometry, support=raw.support, stripes=recipe.mending.stripes), settings
    )
    problem.check_alpha(settings.alpha)
    asked["geometry"] = geometry_record(recipe.geometry)
    permit = store.work / f"running-{uuid.uuid4().hex}"
    settings = settings.replace(max_attenuation=problem.prior.ceiling)  # one bound for every slice
    plan = Plan(recipe, settings, problem.grid, problem.prior, rows, store, permit, range(0), (row,))
    plan = _in_slabs(plan, settled.sinogram, record) if in_3d else _in_slices(plan, seen, options)
    if record is None:
        _begin(plan, asked, report, attenuation_unit(problem.scan))
    else:
        _check_same(store, record, asked)
    return plan


def _fingerprint(array: object) -> str | None:
    return None if array is None else hashlib.sha256(np.asarray(array).tobytes()).hexdigest()


def _in_slices(plan: Plan, seen: Survey, options: VolumeOptions) -> Plan:
    raw, occupied, staged = plan.recipe.layout.raw, seen.occupied, range(0)
    if isinstance(plan.recipe, StackRecipe):
        staged = plan.recipe.rows_needed(plan.slices)
    elif raw.whole_views or (isinstance(raw.data, np.ndarray) and options.scheduler is not None):
        staged = plan.slices
    probes = sorted({occupied[(2 * k + 1) * len(occupied) // (2 * _PROBES)] for k in range(_PROBES)})
    return replace(
        plan, staged=staged, probes=tuple(probes), own_alpha=frozenset(occupied if options.per_slice else ())
    )


def _in_slabs(plan: Plan, sinogram: F32, record: dict[str, Any] | None) -> Plan:
    recipe = plan.stack_recipe
    slices = recipe.stack.slices_of(plan.slices)
    slabs = [range(*ends) for ends in record["slabs"]] if record else cut_into_slabs(recipe, plan.grid, slices)
    slabs_at_once(recipe, plan.grid, slabs)  # refuses before anything is written
    grids = slab_grid(recipe, plan.grid, slices), twin_grid(recipe, plan.grid, plan.probes[0])[0]
    needed = [recipe.rows_needed(grid.heights.rows) for grid in grids if grid.heights]
    staged = range(min(rows.start for rows in needed), max(rows.stop for rows in needed))
    # A slab of air need not be solved more finely than the object beside it.
    mass = float(np.maximum(sinogram, 0).sum(axis=1).mean()) * column_mm(recipe.geometry)
    filled = mass / plan.prior.attenuation / (plan.grid.size * plan.grid.pixel_mm) ** 2
    prior = replace(plan.prior, faint=max(plan.prior.faint, _FAINT_SLAB * filled**0.5))
    return replace(plan, prior=prior, slices=slices, slabs=tuple(slabs), staged=staged)


def _as_found(options: ScanOptions, record: dict[str, Any]) -> ScanOptions:
    """The rest of a volume gets the axis that its beginning had, whatever a later release would find."""
    steps, offset_px = record["preparation"], record["request"]["geometry"]["offset_px"]
    options = options.replace(offset_px=float(offset_px)) if steps["axis"] == "found" else options
    return options.replace(tilt_deg=float(steps["tilt_deg"])) if steps.get("tilt_deg") else options


def _with_recorded_field(recipe: Recipe | StackRecipe, record: dict[str, Any]) -> Recipe | StackRecipe:
    """And it gets the same grid."""
    widths = {key: record["request"]["geometry"].get(key) for key in ("field_px", "object_px")}
    return replace(recipe, geometry=replace(recipe.geometry, **widths))


def _check_same(store: Store, record: dict[str, Any], asked: dict[str, Any]) -> None:
    # An option that a volume does not record did not exist yet, and had what is now its default.
    then = {**Settings().model_dump(), **ScanOptions(mode="slices").model_dump(), **record["request"]}
    if differing := [key for key, value in json.loads(json.dumps(asked)).items() if then.get(key) != value]:
        raise InputError(
            f"{store.path} was begun with other settings or data (differing: {', '.join(differing)}). "
            "Use the same ones to resume it, or choose another output."
        )


def _begin(plan: Plan, asked: dict[str, Any], report: Report, unit: str) -> None:
    layout, geometry, grid = plan.recipe.layout, plan.recipe.geometry, plan.grid.shown
    row_mm = layout.row_pitch_mm / magnification(geometry)
    record = {
        "format_version": 2 if isinstance(plan.recipe, StackRecipe) or geometry.field_px or geometry.object_px else 1,
        "software": f"napari-doublemodel {version('napari-doublemodel')}",
        "source": layout.raw.path and str(layout.raw.path),
        "status": "unfinished",
        "alpha": plan.settings.alpha,
        "request": json.loads(json.dumps(asked)),
        "preparation": report.steps,
        "notes": report.notes,
        "warnings": open_warnings(report.all_warnings(), report.findings, plan.settings),
        "findings": [asdict(each) for each in open_findings(report.findings, plan.settings)],
        "max_attenuation": plan.prior.ceiling,
        "attenuation_unit": unit,
    }
    height, top = row_mm, plan.slices.start * row_mm
    if plan.slabs:
        record["slabs"] = [(core.start, core.stop) for core in plan.slabs]
        height, top = grid.pixel_mm, plan.stack_recipe.stack.row_of(plan.slices.start) * row_mm
    shape, voxel = (len(plan.slices), grid.size, grid.size), (height, grid.pixel_mm, grid.pixel_mm)
    plan.store.create(layout.raw.name, Placing(shape, voxel, top, length_unit(geometry)), record)
