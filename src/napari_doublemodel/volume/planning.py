"""From a request to a plan: survey the scan, then begin the output or check that it may be resumed."""

import hashlib
import json
import uuid
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.choose.advice import open_findings, open_warnings
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare import report
from napari_doublemodel.prepare.decide import decide
from napari_doublemodel.prepare.layout import lay_out, with_found
from napari_doublemodel.prepare.preparation import Preparation, needs_whole_views
from napari_doublemodel.prepare.readings.source import with_mean_references
from napari_doublemodel.prepare.readings.survey import Survey, survey
from napari_doublemodel.prepare.scans import row_in_object, twin_grid
from napari_doublemodel.projectors import require_backend
from napari_doublemodel.save.run import geometry_record, needs_version_3
from napari_doublemodel.scan.findings import finding_record
from napari_doublemodel.scan.geometry import column_mm, length_unit, magnification
from napari_doublemodel.scan.numbers import numbers_text, parse_numbers
from napari_doublemodel.scan.options import LATER_OPTIONS, ScanOptions, options_record
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, attenuation_unit
from napari_doublemodel.search.geometry import with_geometry_found
from napari_doublemodel.solve.averaging import at_step, longest_step_deg
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.readings import noted, require_unchanged, stamp_of
from napari_doublemodel.volume.rows import chosen_rows, with_mode
from napari_doublemodel.volume.slabs import cut_into_slabs, slab_grid, slabs_at_once
from napari_doublemodel.volume.store import Placing, Store

_PROBES = 5
# These are compared by what they come to.
_NOT_COMPARED = ("row", "angles", "flats", "darks")
# As a share of a well-filled slice's root mean square.
_FAINT_SLAB = 0.6


def make_plan(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, store: Store
) -> Job[Plan]:
    record = store.record()  # refuses a foreign folder before any work
    stamp = stamp_of(raw.data)
    raw = replace(raw, found=record["preparation"].get("found")) if record else raw
    if record and scan_options.find_geometry and raw.found is None:
        _check_same(store, record, {"find_geometry": True})
    raw = yield from with_geometry_found(raw, scan_options, in_3d=False)
    scan_options = with_mode(raw, scan_options, options)
    raw = yield from with_geometry_found(raw, scan_options, in_3d=scan_options.mode == "3d")
    in_3d = scan_options.mode == "3d"
    require_backend(settings.backend, in_3d=in_3d)
    raw, used = with_found(raw, _as_found(scan_options, record) if record else scan_options)
    rows = chosen_rows(layout := lay_out(raw, scan_options), options, in_3d=in_3d)
    layout = yield from with_mean_references(layout)
    seen = yield from survey(layout, rows)
    references = [_fingerprint(frames) for frames in (layout.raw.flats, layout.raw.darks)]
    asked = {
        "data": {"shape": raw.data.shape, "sha256_of_some_views": seen.digest},
        "rows": (rows.start, rows.stop),
        "per_slice": options.per_slice,
        **settings.model_dump(),
        **{key: value for key, value in options_record(scan_options).items() if key not in _NOT_COMPARED},
        "references": references if scan_options.flats or scan_options.darks else None,
        "own_references": references,
        "support": _fingerprint(raw.support),
    }
    row = row_in_object(layout, scan_options, seen)
    if record is not None:
        _check_same(store, record, asked)
        yield from require_unchanged(layout.raw.data, stamp, store)
        row = record["preparation"]["row"]
        layout = replace(lay_out(raw, used), raw=layout.raw)
    grid = settings.size, settings.pixel_size_mm
    ready, sinogram = yield from decide(layout, row, seen, used, grid, leave_out=record is None)
    ready = ready if record is None else _with_recorded_field(ready, record)
    problem = Problem(Scan(sinogram, ready.geometry, support=raw.support, stripes=ready.stripes), settings)
    problem.check_alpha(settings.alpha)
    asked["geometry"] = geometry_record(ready.geometry)
    permit = store.work / f"running-{uuid.uuid4().hex}"
    settings = settings.replace(max_attenuation=problem.prior.ceiling)  # one bound for every slice
    step_deg = record.get("averaged_step_deg") if record else (yield from _averaged_step(ready, problem, seen))
    averaging = at_step(ready.geometry, step_deg)
    prior = replace(problem.prior, views_each=averaging.views_each)
    plan = Plan(ready, settings, problem.grid, prior, averaging, rows, store, permit, range(0), (row,))
    plan = _in_slabs(plan, sinogram, record) if in_3d else _in_slices(plan, seen, options)
    if record is None:
        _begin(plan, asked, attenuation_unit(problem.scan), stamp)
    else:
        _check_same(store, record, asked)
    return plan


def _fingerprint(array: object) -> str | None:
    return None if array is None else hashlib.sha256(np.asarray(array).tobytes()).hexdigest()


def _averaged_step(ready: Preparation, problem: Problem, seen: Survey) -> Job[float | None]:
    """A sample may be finer above or below the deciding row, so two more rows must agree."""
    if problem.averaging.step_deg is None:
        return None
    steps_deg: list[float | None] = [problem.averaging.step_deg]
    for index in {ready.stack.slice_at(seen.occupied[k * len(seen.occupied) // 4]) for k in (1, 3)}:
        with suppress(InputError):  # it will fail in its turn, and say why
            rows = np.dstack([problem.data, (yield from ready.read(range(index, index + 1)))])
            steps_deg.append(longest_step_deg(rows, ready.geometry, problem.grid, problem.prior.regularizer))
    return min(steps_deg, key=lambda step_deg: step_deg or 0)


def _in_slices(plan: Plan, seen: Survey, options: VolumeOptions) -> Plan:
    raw = plan.ready.layout.raw
    occupied = seen.occupied
    must = (
        needs_whole_views(plan.ready.options)
        or raw.whole_views
        or (isinstance(raw.data, np.ndarray) and options.scheduler)
    )
    staged = plan.ready.rows_needed(plan.slices) if must else range(0)
    probes = sorted({occupied[(2 * k + 1) * len(occupied) // (2 * _PROBES)] for k in range(_PROBES)})
    return replace(
        plan, staged=staged, probes=tuple(probes), own_alpha=frozenset(occupied if options.per_slice else ())
    )


def _in_slabs(plan: Plan, sinogram: F32, record: dict[str, Any] | None) -> Plan:
    ready = plan.ready
    slices = ready.stack.slices_of(plan.slices)
    slabs = [range(*ends) for ends in record["slabs"]] if record else cut_into_slabs(*plan.extent, slices)
    slabs_at_once(*plan.extent, slabs)  # refuses before anything is written
    grids = slab_grid(*plan.extent, slices), twin_grid(ready, plan.grid, plan.probes[0])[0]
    needed = [ready.rows_needed(grid.heights.rows) for grid in grids if grid.heights]
    staged = range(min(rows.start for rows in needed), max(rows.stop for rows in needed))
    # A slab of air need not be solved more finely than the object beside it.
    mass = float(np.maximum(sinogram, 0).sum(axis=1).mean()) * column_mm(ready.geometry)
    filled = mass / plan.prior.attenuation / (plan.grid.size * plan.grid.pixel_mm) ** 2
    prior = replace(plan.prior, faint=max(plan.prior.faint, _FAINT_SLAB * filled**0.5))
    return replace(plan, prior=prior, slices=slices, slabs=tuple(slabs), staged=staged)


def _as_found(options: ScanOptions, record: dict[str, Any]) -> ScanOptions:
    """The rest of a volume gets what its beginning had, whatever a later release would find."""
    steps = record["preparation"]
    geometry = record["request"]["geometry"]
    first, stop = geometry.get("columns") or (0, geometry["n_bins"])
    skipped = {*parse_numbers(options.skip_views), *record.get("left_out_views", ())}
    found = {"columns": f"{first}:{stop}", "skip_views": numbers_text(sorted(skipped)), "reverse": steps["reversed"]}
    found |= {"offset_px": float(geometry["offset_px"])} if steps["axis"] != "typed" else {}
    found |= (
        {"tilt_deg": float(steps["tilt_deg"])}
        if steps.get("tilt_deg") or (options.mode == "3d" and "tilt_deg" in steps)
        else {}
    )
    return options.replace(values=steps["values"], hardening=float(steps.get("hardening", 0)), **found)


def _with_recorded_field(ready: Preparation, record: dict[str, Any]) -> Preparation:
    """And it gets the same grid."""
    widths = {key: record["request"]["geometry"].get(key) for key in ("field_px", "object_px")}
    return replace(ready, geometry=replace(ready.geometry, **widths))


def _check_same(store: Store, record: dict[str, Any], asked: dict[str, Any]) -> None:
    # An option that a volume does not record did not exist yet, and had what is now its default.
    then = {**Settings().model_dump(), **ScanOptions(mode="slices").model_dump(), **record["request"]}
    then.setdefault("own_references", asked.get("own_references"))
    now = {name: getattr(ScanOptions(), name) for name in LATER_OPTIONS} | json.loads(json.dumps(asked))
    if differing := [key for key, value in now.items() if then.get(key) != value]:
        raise InputError(
            f"{store.path} was begun with other settings or data (differing: {', '.join(differing)}). "
            "Use the same ones to resume it, or choose another output."
        )


def _begin(plan: Plan, asked: dict[str, Any], unit: str, stamp: str | None) -> None:
    ready = plan.ready
    layout = plan.ready.layout
    geometry = plan.ready.geometry
    grid = plan.grid.shown
    wider = needs_whole_views(ready.options) or geometry.field_px or geometry.object_px
    later = needs_version_3(geometry, asked, ready.findings) or plan.averaging.step_deg
    row_mm = layout.row_pitch_mm / magnification(geometry)
    record = {
        "format_version": 3 if later else 2 if wider else 1,
        "software": f"napari-doublemodel {version('napari-doublemodel')}",
        "source": layout.raw.path and str(layout.raw.path),
        "source_stamp": stamp,
        "status": "unfinished",
        "alpha": plan.settings.alpha,
        "request": json.loads(json.dumps(asked)),
        "preparation": report.record(ready),
        "left_out_views": sorted(ready.bad_views) if ready.options.repair else [],
        "notes": [*layout.notes, *report.notes(ready), *plan.averaging.notes],
        "averaged_step_deg": plan.averaging.step_deg,
        "warnings": open_warnings([*layout.warnings, *report.warnings(ready)], ready.findings, plan.settings),
        "findings": [finding_record(each) for each in open_findings(ready.findings, plan.settings)],
        "max_attenuation": plan.prior.ceiling,
        "attenuation_unit": unit,
    }
    height = row_mm
    top = plan.slices.start * row_mm
    if plan.slabs:
        record["slabs"] = [(core.start, core.stop) for core in plan.slabs]
        height = grid.pixel_mm
        top = plan.ready.stack.row_of(plan.slices.start) * row_mm
    shape = (len(plan.slices), grid.size, grid.size)
    voxel = (height, grid.pixel_mm, grid.pixel_mm)
    plan.store.create(layout.raw.name, Placing(shape, voxel, top, length_unit(geometry)), record)
    # No task reads a bad view, and it is the likeliest to be replaced.
    if left_out := record["left_out_views"]:
        with suppress(InputError), noted(ready.source, plan.store) as source:
            finish(source.read(np.array(left_out), ready.bins(plan.slices)))
