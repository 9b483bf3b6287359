"""From a request to a plan: decide how the scan is prepared, then begin the output or check that it may be resumed."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

import numpy as np

from napari_doublemodel.algorithms import family_of
from napari_doublemodel.algorithms.base import Algorithm, Request, Start
from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import CannotResumeError, InputError
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.choose.advice import open_findings, open_warnings
from napari_doublemodel.choose.defaults import grid_for, grid_request
from napari_doublemodel.choose.settings import Settings, for_a_volume, is_iterative, settings_features
from napari_doublemodel.opening import typed_files
from napari_doublemodel.prepare import report
from napari_doublemodel.prepare.decide import binned_for, decide
from napari_doublemodel.prepare.find_geometry import with_geometry_found
from napari_doublemodel.prepare.pipeline import deciding_row
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.read.stamp import stamp_of
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import select_views
from napari_doublemodel.scan.older import VOLUME_KEEPS_ORIENTATION
from napari_doublemodel.scan.options import ScanOptions, needs_whole_views
from napari_doublemodel.scan.origin import Origin
from napari_doublemodel.scan.placement import place
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.records import geometry_record, options_record, scan_features
from napari_doublemodel.scan.scan import Scan, attenuation_unit
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.scan.versions import version_for
from napari_doublemodel.source.layout import lay_out, with_found
from napari_doublemodel.source.sample import Sample
from napari_doublemodel.source.survey import Survey
from napari_doublemodel.volume.checksums import require_unchanged, with_checksums
from napari_doublemodel.volume.lock import Lock
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.records import VolumeRecord
from napari_doublemodel.volume.resume import as_begun, as_decided, request_of, require_same_request, with_recorded_field
from napari_doublemodel.volume.rows import chosen_rows, may_be_a_cone, with_mode
from napari_doublemodel.volume.store import Store
from napari_doublemodel.volume.supply import Supply

_MOST_PASSES = 2


@dataclass(frozen=True, eq=False)
class _Decided:
    """A scan as it was found, before any work on the volume."""

    preparation: Preparation
    sinogram: F32
    """The deciding row."""
    survey: Survey
    rows: range
    request: dict[str, Any]
    typed: dict[str, Any]


def _request(
    geometry: ScanGeometry, rows: range, raw: RawScan, mode: str | None, settings: Settings, options: VolumeOptions
) -> Request:
    return Request(geometry, settings, geometry.slices_of(rows), mode == "3d", options.per_slice, raw.support)


def request_as_given(raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions) -> Request:
    """From the given geometry alone, before any data are read. The mode must be settled."""
    layout = lay_out(raw, scan_options)
    rows = chosen_rows(layout, options, in_3d=scan_options.mode == "3d")
    views = layout.views[spread_views(layout.views.size, scan_options.views or layout.views.size)]
    geometry = binned_for(
        layout.geometry.with_plane(select_views(layout.geometry.plane, views)), scan_options, grid_request(settings)
    )
    return _request(geometry, rows, raw, scan_options.mode, settings, options)


def _require_room(request: Request) -> None:
    """Refuse a volume that cannot fit in memory."""
    plane = request.geometry.plane
    settings = request.settings
    size = grid_for(plane, settings).size
    require_memory(
        family_of(settings).least_bytes(request),
        f"One {'slab' if request.in_3d else 'slice'} of a {size} x {size} volume from {plane.shape[0]} views",
        "Use one pass (--algorithm one-pass), a smaller grid (--size) or fewer views (--views)."
        if is_iterative(settings)
        else "Use a smaller grid (--size).",
    )


def _with_geometry_and_mode(
    sample: Sample, raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions
) -> Job[tuple[RawScan, ScanOptions]]:
    """The fan decides whether the volume is made in 3D, and only 3D needs the cone's own geometry."""
    raw = yield from with_geometry_found(sample, raw, scan_options, in_3d=False)
    scan_options = with_mode(raw, scan_options, settings, options)
    _require_room(request_as_given(raw, scan_options, settings, options))
    raw = yield from with_geometry_found(sample, raw, scan_options, in_3d=scan_options.mode == "3d")
    return raw, scan_options


def _decide(
    raw: RawScan, scan_options: ScanOptions, settings: Settings, options: VolumeOptions, store: Store, stamp: str | None
) -> Job[_Decided]:
    begun = store.begun()
    if begun is not None:
        raw = as_begun(raw, begun)
        if scan_options.find_geometry and raw.found is None:
            require_same_request(store, begun, {"find_geometry": True})  # before a search that would be in vain
    sample = Sample()
    raw, scan_options = yield from _with_geometry_and_mode(sample, raw, scan_options, settings, options)
    in_3d = scan_options.mode == "3d"
    raw, in_use = with_found(raw, as_decided(scan_options, begun) if begun else scan_options)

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
    request |= {"geometry": geometry_record(preparation.geometry.plane)}
    return _Decided(preparation, sinogram, survey, rows, request, scan_options.model_dump(exclude_none=True))


def must_stage(preparation: Preparation, algorithm: Algorithm, options: VolumeOptions) -> bool:
    """Whether a task could not read just its own rows from the file."""
    raw = preparation.layout.raw
    if isinstance(raw.data, np.ndarray) and options.scheduler is not None:
        return True
    if algorithm.streams:  # a few passes through the file cost less than a copy of it
        return raw.whole_views and len(algorithm.choices.slabs) > _MOST_PASSES
    return needs_whole_views(preparation.options) or raw.whole_views


def _supply(preparation: Preparation, algorithm: Algorithm, options: VolumeOptions, store: Store) -> Supply:
    if not must_stage(preparation, algorithm, options):
        return Supply(preparation, store)
    wanted = (algorithm.rows_for(algorithm.request.slices), algorithm.probe_rows_needed())
    needed = [preparation.rows_needed(rows) for rows in wanted]
    return Supply(preparation, store, range(min(rows.start for rows in needed), max(rows.stop for rows in needed)))


def _format_version(plan: Plan) -> int:
    preparation = plan.preparation
    features = scan_features(preparation.geometry.plane, preparation.findings)
    settings = plan.algorithm.request.settings
    present = {
        "whole views": needs_whole_views(preparation.options),
        "reversed slices": preparation.geometry.upside_down,
        "zoom": plan.algorithm.choices.zoom is not None,
        "averaged views": plan.algorithm.choices.averaged_step_deg is not None,
    }
    features |= {name for name, is_present in present.items() if is_present}
    return version_for("volume", [*features, *settings_features(settings), *options_record(preparation.options)])


def _begin(plan: Plan, decided: _Decided, unit: str, stamp: str | None, options: VolumeOptions) -> None:
    """Make the empty output, with its record."""
    algorithm = plan.algorithm
    settings = algorithm.request.settings
    preparation = plan.preparation
    layout = preparation.layout
    geometry = preparation.geometry
    warnings = [*layout.warnings, *report.warnings(preparation), *algorithm.warnings]
    warnings += may_be_a_cone(layout, preparation.options.beam, decided.rows, options)
    typed = {name: decided.typed[name] for name in ("angles", "flats", "darks") if name in decided.typed}
    record = VolumeRecord(
        format_version=_format_version(plan),
        software=f"napari-doublemodel {version('napari-doublemodel')}",
        source=str(layout.raw.path) if layout.raw.path else None,
        source_stamp=stamp,
        alpha=settings.alpha if algorithm.probe_rows else 0.0,
        request=json.loads(json.dumps(decided.request)),
        typed_files=typed | typed_files(ScanOptions(**typed)),
        preparation=report.record(preparation),
        left_out_views=sorted(preparation.bad_views) if preparation.options.repair else [],
        notes=[*layout.notes, *report.notes(preparation), *algorithm.notes],
        warnings=open_warnings(warnings, preparation.findings, settings),
        findings=open_findings(preparation.findings, settings),
        attenuation_unit=unit,
        choices=algorithm.choices,
    )
    top_mm = min(geometry.z_mm(index) for index in (plan.slices[0], plan.slices[-1]))
    slice_mm = None if algorithm.request.in_3d else geometry.row_mm
    placement = place(algorithm.shown, geometry.plane, top_mm, len(plan.slices), slice_mm)
    plan.store.create(layout.raw.name, placement, record.to_json())

    # No task reads a bad view, and it is the likeliest to be replaced, so its checksum is taken here.
    if record.left_out_views:
        with suppress(InputError), with_checksums(preparation.reader, plan.store) as reader:
            finish(reader.read(np.array(record.left_out_views), preparation.bins(plan.slices)))


def _require_one_way_to_alpha(settings: Settings, options: VolumeOptions) -> None:
    if options.per_slice and settings.alpha is not None:
        raise InputError(
            "A fixed alpha (--alpha) and a choice per slice (--per-slice) cannot be used together. Choose one of them."
        )
    if options.per_slice and not is_iterative(settings):
        raise InputError(
            "Only the iterative algorithm chooses an alpha for each slice. Remove --per-slice, or use "
            "--algorithm iterative."
        )


def make_plan(
    raw: RawScan,
    scan_options: ScanOptions,
    settings: Settings,
    options: VolumeOptions,
    store: Store,
    earlier: Reconstruction | None = None,
    *,
    dry_run: bool = False,
) -> Job[Plan]:
    """The plan for a new volume, which is then begun in the store, or for the rest of the one that is there.

    A zoom can start from an `earlier` volume of the whole object. A `dry_run` writes nothing.
    """
    settings = for_a_volume(settings)
    _require_one_way_to_alpha(settings, options)
    begun = store.begun()  # refuses a foreign folder before any work
    if begun is not None and begun.joined is not None:
        raise CannotResumeError(f"{store.path} holds a volume that was joined from parts.", "Choose another output.")
    stamp = stamp_of(raw)
    decided = yield from _decide(raw, scan_options, settings, options, store, stamp)
    preparation = decided.preparation
    if begun is not None:
        require_same_request(store, begun, decided.request)

    # Its origin says that the checks have been made already.
    origin = Origin(options=preparation.options).to_json()
    scan = Scan(
        decided.sinogram,
        preparation.geometry.plane,
        raw.name,
        origin=origin,
        support=raw.support,
        stripes=preparation.stripes,
    )
    request = _request(preparation.geometry, decided.rows, raw, preparation.options.mode, settings, options)
    choices = begun.choices if begun else None
    start = Start(scan, preparation.row, decided.survey.object_rows, preparation.read, choices, earlier)
    algorithm = yield from family_of(settings).begin(request, start)
    algorithm.tasks_at_once()  # refuses what is too large, before anything is written
    plan = Plan(algorithm, _supply(preparation, algorithm, options, store), Lock.within(store.work))

    if dry_run:
        return plan
    if begun is None:
        _begin(plan, decided, attenuation_unit(scan), stamp, options)
    else:
        now = [*algorithm.warnings, *(note for note in preparation.layout.notes if note == VOLUME_KEEPS_ORIENTATION)]
        store.update(warnings=list(dict.fromkeys([*begun.warnings, *now])), source_stamp=stamp)
    return plan
