"""From a request to a plan: decide how the scan is prepared, then begin the output or check that it may be resumed."""

import json
import uuid
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.choose.advice import OUTSIDE_IGNORED, open_findings, open_warnings
from napari_doublemodel.choose.defaults import grid_for, grid_request
from napari_doublemodel.choose.problem import Problem, averaging_step_deg
from napari_doublemodel.choose.section import slice_section
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.zoom_problem import ZoomProblem, zoom_of
from napari_doublemodel.prepare import report
from napari_doublemodel.prepare.decide import decide
from napari_doublemodel.prepare.find_geometry import with_geometry_found
from napari_doublemodel.prepare.pipeline import deciding_row
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.projectors import require_backend
from napari_doublemodel.read.stamp import stamp_of
from napari_doublemodel.scan.geometry import Geometry, column_mm, length_unit
from napari_doublemodel.scan.grid import Grid, with_margin
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.records import geometry_record, options_record, scan_features
from napari_doublemodel.scan.scan import Scan, attenuation_unit
from napari_doublemodel.scan.versions import version_for
from napari_doublemodel.scan.zoom import is_zoom
from napari_doublemodel.solve.averaging import Averaging, averaging_at_step
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.source.hand import OLDER_FRAME
from napari_doublemodel.source.layout import lay_out, with_found
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.source.survey import Survey
from napari_doublemodel.volume.by_slabs import SlabPlan
from napari_doublemodel.volume.by_slices import SlicePlan, spread_probes
from napari_doublemodel.volume.checksums import require_unchanged, with_checksums
from napari_doublemodel.volume.frame import corner_mm
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.records import VolumeRecord
from napari_doublemodel.volume.resume import as_decided, request_of, require_same_request, with_recorded_field
from napari_doublemodel.volume.room import require_room
from napari_doublemodel.volume.rows import chosen_rows, may_be_a_cone, with_mode
from napari_doublemodel.volume.slabs import cut_into_slabs
from napari_doublemodel.volume.store import Placement, Store
from napari_doublemodel.volume.zoomed import ZoomedPlan, ZoomedSlabPlan, ZoomedSlicePlan

# A slab's error is judged against at least this share of a well-filled slice's root mean square.
_NORM_FLOOR = 0.6


@dataclass(frozen=True, eq=False)
class _Decided:
    """A scan as it was found, before any work on the volume."""

    preparation: Preparation
    sinogram: F32
    """The deciding row."""
    survey: Survey
    rows: range
    request: dict[str, Any]


def _with_geometry_and_mode(
    sample: Sample, raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions
) -> Job[tuple[RawScan, ScanOptions]]:
    """The fan decides whether the volume is made in 3D, and only 3D needs the cone's own geometry."""
    raw = yield from with_geometry_found(sample, raw, scan_options, in_3d=False)
    scan_options = with_mode(raw, scan_options, options)
    require_room(raw, scan_options, settings, options)
    raw = yield from with_geometry_found(sample, raw, scan_options, in_3d=scan_options.mode == "3d")
    return raw, scan_options


def _decide(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, store: Store, stamp: str | None
) -> Job[_Decided]:
    begun = store.begun()
    if begun is not None:
        steps = begun.preparation
        raw = replace(
            raw, found=steps.found, kept_mirrored=bool(steps.mirrored), kept_upside_down=bool(steps.upside_down)
        )
        raw = replace(raw, older_rules=steps.mirrored is None)
        if scan_options.find_geometry and raw.found is None:
            require_same_request(store, begun, {"find_geometry": True})  # before a search that would be in vain
    sample = Sample()
    raw, scan_options = yield from _with_geometry_and_mode(sample, raw, scan_options, settings, options)
    in_3d = scan_options.mode == "3d"
    require_backend(settings.backend, in_3d=in_3d)
    raw, in_use = with_found(raw, as_decided(raw, scan_options, begun) if begun else scan_options)

    layout = yield from sample.lay_out(raw, scan_options)
    rows = chosen_rows(layout, options, in_3d=in_3d)
    survey = yield from sample.survey(layout, rows)
    request = request_of(raw, layout, survey, rows, scan_options, settings, options.per_slice)
    row = deciding_row(layout, scan_options, survey)
    if begun is not None:
        require_same_request(store, begun, request)
        yield from require_unchanged(layout.raw.data, stamp, store)
        row = begun.preparation.row
        layout = replace(lay_out(raw, in_use), raw=layout.raw)

    preparation, sinogram = yield from decide(
        sample, layout, row, survey, in_use, grid_request(settings), leave_out_bad=begun is None
    )
    if begun is not None:
        preparation = with_recorded_field(preparation, begun)
    return _Decided(
        preparation, sinogram, survey, rows, request | {"geometry": geometry_record(preparation.geometry.plane)}
    )


def volume_step_deg(preparation: Preparation, sinogram: F32, survey: Survey, settings: Settings) -> Job[float | None]:
    """The step that the views are averaged to.

    A sample may be finer above or below the deciding row, so two more must agree.
    """
    plane = preparation.geometry.plane
    grid = with_margin(plane, grid_for(plane, settings))
    step_deg = averaging_step_deg(sinogram, plane, grid, settings)
    quartiles = {preparation.geometry.slice_at(survey.object_rows[k * len(survey.object_rows) // 4]) for k in (1, 3)}
    for index in quartiles:
        if step_deg is None:
            break
        with suppress(InputError):  # that row will fail in its turn, and say why
            both = np.dstack([sinogram, (yield from preparation.read(range(index, index + 1)))])
            other_deg = averaging_step_deg(both, plane, grid, settings)
            step_deg = other_deg and min(step_deg, other_deg)
    return step_deg


def must_stage(preparation: Preparation, options: VolumeOptions) -> bool:
    """Whether a task could not read just its own rows from the file."""
    raw = preparation.layout.raw
    only_in_this_process = isinstance(raw.data, np.ndarray) and options.scheduler is not None
    return needs_whole_views(preparation.options) or raw.whole_views or only_in_this_process


def _slice_plan(common: dict[str, Any], decided: _Decided, options: VolumeOptions) -> Plan:
    preparation = decided.preparation
    object_rows = decided.survey.object_rows
    kind = ZoomedSlicePlan if "zoom" in common else SlicePlan
    return kind(
        **common,
        slices=decided.rows,
        probe_rows=spread_probes(object_rows),
        staged=preparation.rows_needed(decided.rows) if must_stage(preparation, options) else range(0),
        own_alpha=frozenset(object_rows if options.per_slice else ()),
    )


def with_norm_floor(prior: Prior, sinogram: F32, geometry: Geometry, grid: Grid) -> Prior:
    """A slab of air need not be solved more finely than the object beside it, which the sinogram shows."""
    mass = float(np.maximum(sinogram, 0).sum(axis=1).mean()) * column_mm(geometry)
    filled_share = mass / prior.attenuation / (grid.size * grid.pixel_mm) ** 2
    return replace(prior, norm_floor=max(prior.norm_floor, _NORM_FLOOR * filled_share**0.5))


def _slab_plan(common: dict[str, Any], decided: _Decided, begun: VolumeRecord | None) -> Plan:
    preparation = decided.preparation
    geometry = preparation.geometry
    slices = geometry.slices_of(decided.rows)
    kind = ZoomedSlabPlan if "zoom" in common else SlabPlan
    plan = kind(**common, slices=slices, probe_rows=(preparation.row,), slabs=())
    grids = (plan.slab_grid(slices), plan.twin_grid(preparation.row))
    needed = [preparation.rows_needed(grid.extent.rows) for grid in grids]
    plan = replace(
        plan,
        slabs=begun.slabs if begun else tuple(cut_into_slabs(plan.slab_bytes, slices)),
        staged=range(min(rows.start for rows in needed), max(rows.stop for rows in needed)),
        prior=with_norm_floor(plan.prior, decided.sinogram, geometry.plane, plan.grid),
    )
    plan.tasks_at_once()  # refuses slabs that are too large, before anything is written
    return plan


def _format_version(plan: Plan) -> int:
    preparation = plan.preparation
    features = scan_features(preparation.geometry.plane, preparation.findings)
    if needs_whole_views(preparation.options):
        features.add("whole views")
    if preparation.geometry.upside_down:
        features.add("reversed slices")
    if isinstance(plan, ZoomedPlan):
        features.add("zoom")
    if plan.settings.regularizer == "learned":
        features.add("learned regularizer")
    if plan.averaging.step_deg:
        features.add("averaged views")
    return version_for("volume", [*features, *options_record(plan.settings), *options_record(preparation.options)])


def _begin(plan: Plan, request: dict[str, Any], unit: str, stamp: str | None, more_warnings: list[str]) -> None:
    """Make the empty output, with its record."""
    preparation = plan.preparation
    layout = preparation.layout
    geometry = preparation.geometry
    warnings = [*layout.warnings, *report.warnings(preparation), *more_warnings]
    record = VolumeRecord(
        format_version=_format_version(plan),
        software=f"napari-doublemodel {version('napari-doublemodel')}",
        source=str(layout.raw.path) if layout.raw.path else None,
        source_stamp=stamp,
        alpha=plan.settings.alpha,
        request=json.loads(json.dumps(request)),
        preparation=report.record(preparation),
        left_out_views=sorted(preparation.bad_views) if preparation.options.repair else [],
        notes=[*layout.notes, *report.notes(preparation), *plan.notes],
        averaged_step_deg=plan.averaging.step_deg,
        warnings=open_warnings(warnings, preparation.findings, plan.settings),
        findings=open_findings(preparation.findings, plan.settings),
        max_attenuation=plan.prior.max_attenuation,
        attenuation_unit=unit,
        zoom=plan.shown.center_mm if isinstance(plan, ZoomedPlan) else None,
        slabs=plan.slabs if isinstance(plan, SlabPlan) else (),
    )
    grid = plan.shown
    placement = Placement(
        shape=(len(plan.slices), grid.size, grid.size),
        voxel=(plan.slice_mm, grid.pixel_mm, grid.pixel_mm),
        top=min(geometry.z_mm(index) for index in (plan.slices[0], plan.slices[-1])),
        corner=corner_mm(grid, geometry.plane),
        unit=length_unit(geometry.plane),
    )
    plan.store.create(layout.raw.name, placement, record.to_json())
    # No task reads a bad view, and it is the likeliest to be replaced, so its checksum is taken here.
    if record.left_out_views:
        with suppress(InputError), with_checksums(preparation.reader, plan.store) as reader:
            finish(reader.read(np.array(record.left_out_views), preparation.bins(plan.slices)))


def _zoom_fields(
    scan: Scan, settings: Settings, earlier: Store | None, *, in_3d: bool
) -> tuple[Problem, dict[str, Any]]:
    section = slice_section(scan, grid_for(scan.geometry, settings), zoomed=True)
    problem = ZoomProblem(scan, settings, section)
    zoom = zoom_of(scan, settings, section, in_3d=in_3d)
    return problem, {"grid": section.grid, "averaging": Averaging(scan.geometry), "zoom": zoom, "earlier": earlier}


def _whole_fields(scan: Scan, settings: Settings, step_deg: float | None) -> tuple[Problem, dict[str, Any]]:
    section = slice_section(scan, grid_for(scan.geometry, settings), zoomed=False)
    problem = Problem(scan, settings, averaging_at_step(scan.geometry, step_deg), section)
    return problem, {"grid": problem.grid, "averaging": problem.averaging}


def make_plan(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    store: Store,
    earlier: Store | None = None,
) -> Job[Plan]:
    """The plan for a new volume, which is then begun in the store, or for the rest of the one that is there.

    A zoom can start from an `earlier` volume of the whole object.
    """
    begun = store.begun()  # refuses a foreign folder before any work
    stamp = stamp_of(raw)
    decided = yield from _decide(raw, scan_options, settings, options, store, stamp)
    preparation = decided.preparation
    plane = preparation.geometry.plane
    in_3d = preparation.options.mode == "3d"

    scan = Scan(decided.sinogram, plane, support=raw.support, stripes=preparation.stripes)
    is_narrow = is_zoom(plane, grid_for(plane, settings), raw.support)
    if is_narrow and (begun is None or begun.zoom is not None):
        problem, common = _zoom_fields(scan, settings, earlier, in_3d=in_3d)
    elif begun is None:
        step_deg = yield from volume_step_deg(preparation, scan.sinogram, decided.survey, settings)
        problem, common = _whole_fields(scan, settings, step_deg)
    else:
        problem, common = _whole_fields(scan, settings, begun.averaged_step_deg)
    problem.check_alpha(settings.alpha)

    common |= {
        "preparation": preparation,
        "settings": settings.replace(max_attenuation=problem.prior.max_attenuation),  # one bound for every slice
        "prior": problem.prior,
        "store": store,
        "lock_file": store.work / f"running-{uuid.uuid4().hex}",
    }
    plan = _slab_plan(common, decided, begun) if in_3d else _slice_plan(common, decided, options)
    if begun is None:
        warnings = problem.warnings + may_be_a_cone(preparation.layout, preparation.options, decided.rows, options)
        _begin(plan, decided.request, attenuation_unit(scan), stamp, warnings)
        return plan
    require_same_request(store, begun, decided.request)
    outdated = {OLDER_FRAME: OLDER_FRAME in preparation.layout.notes, OUTSIDE_IGNORED: is_narrow and begun.zoom is None}
    if new := [warning for warning, applies in outdated.items() if applies and warning not in begun.warnings]:
        store.update(warnings=[*begun.warnings, *new])
    return plan
