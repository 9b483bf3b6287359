"""Looking at a scan, and deciding how every row of it is to be prepared."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare import findings
from napari_doublemodel.prepare.angles import evenly
from napari_doublemodel.prepare.evidence.fit import pose_of
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL
from napari_doublemodel.prepare.first_look import LEAST_ROWS, Overview, open_source, overview_of
from napari_doublemodel.prepare.geometry.detector import Detector
from napari_doublemodel.prepare.geometry.field import width_of
from napari_doublemodel.prepare.geometry.lean import Lean, find_lean, glance
from napari_doublemodel.prepare.geometry.shifts import find_shifts, jumps
from napari_doublemodel.prepare.geometry.tilt import lies_flat
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.prepare.preparation import Preparation, Values, needs_whole_views
from napari_doublemodel.prepare.readings.source import Source
from napari_doublemodel.prepare.readings.survey import Survey
from napari_doublemodel.prepare.remedies.hardening import Hardening, automatic_hardening
from napari_doublemodel.prepare.remedies.stripes import solved_spread, stripe_offsets
from napari_doublemodel.prepare.voting import Vote, vote
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import (
    Geometry,
    axis_column,
    column_mm,
    magnification,
    make_grid,
    some_views,
)
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.stack import Stack

GridAsked = tuple[int | None, float | None]
"""The size and the pixel size."""


def automatic_binning(geometry: Geometry, options: ScanOptions, grid: GridAsked) -> int:
    whole = replace(geometry, binning=1, field_px=None)
    finer = make_grid(whole, *grid).pixel_mm / column_mm(whole) + 1e-9
    # One slice can afford a detector somewhat finer than its grid.
    worthwhile = finer >= (2 if options.mode == "3d" else 3)
    return min(int(finer), max(1, whole.shape[1] // 16)) if worthwhile else 1


def _lean(saw: "Look", seen: Survey | None, options: ScanOptions, thorough: bool) -> Job[Lean]:
    voted = saw.voted
    overview = saw.overview
    detector = saw.detector
    layout = saw.source.layout
    if overview is None or layout.n_rows < LEAST_ROWS // (1 + needs_whole_views(options)) or voted.diagnosis is None:
        return Lean(None)
    bins = overview.bins
    used = np.isin(overview.views, voted.views)
    views = overview.views[used]
    overview = Overview(overview.data[used], views, bins).less(voted.air)
    geometry = replace(some_views(voted.geometry, np.isin(voted.views, views)), binning=bins.width)
    if not needs_whole_views(options):
        return glance(overview, geometry, detector, layout.n_rows)
    shown = voted.diagnosis.fitted.pose
    gross = shown.convergence * voted.diagnosis.given.convergence < 0 or abs(shown.stretch - 1) > 0.1
    occupied = np.unique(
        np.minimum(np.array(seen.occupied if seen else bins.middles, int) // bins.height, len(bins.rows) - 1)
    )
    return (
        yield from find_lean(
            overview,
            geometry,
            detector,
            occupied.astype(int),
            layout.span_steps(views),
            tilt_typed=isinstance(options.tilt_deg, float),
            find_axis=voted.axis.source == "found",
            align=options.align,
            solid=(layout.cone or geometry.beam == "parallel") and layout.n_rows >= LEAST_ROWS and not gross,
            thorough=thorough,
        )
    )


def _with_remedies(
    ready: Preparation, sinogram: F32, geometry: Geometry, grid: GridAsked
) -> Job[tuple[Preparation, F32]]:
    """`sinogram` is the deciding row with its stripes still on, and `geometry` is its own."""
    options = ready.options
    layout = ready.layout
    if options.stripes:
        offsets = stripe_offsets(sinogram, geometry)
        ready = replace(ready, stripes_removed=bool(offsets.any()), stripes=solved_spread(sinogram, geometry))
        sinogram = sinogram - offsets
    if options.align:
        guide = sinogram
        # Only a cone's central row is a fan's sinogram, so that one guides, unless it misses the object.
        with suppress(InputError):
            if not layout.is_level(ready.row):
                index = ready.stack.slice_at(layout.nearest_central_row)
                central = (yield from ready.unreduced().read(range(index, index + 1)))[..., 0]
                guide = central if central.mean() > sinogram.mean() / LEAST_SIGNAL else guide
        pose = pose_of(geometry)
        whole = geometry.object_px is None and geometry.field_px is None
        pose = replace(pose, shifts=jumps(guide, pose)) if whole else pose
        ready = replace(ready, shifts=(yield from find_shifts(guide, pose, width_of(geometry))))
    hardening = Hardening(options.hardening if isinstance(options.hardening, float) else 0.0)
    if options.hardening == "auto":
        shown = make_grid(ready.geometry, *grid)
        hardening = yield from automatic_hardening(ready.corrected(sinogram), geometry, layout.raw.support, shown)
    ready = replace(ready, hardening=hardening)
    return ready, ready.corrected(sinogram)


@dataclass(frozen=True, eq=False)
class Look:
    source: Source
    values: Values
    overview: Overview | None
    voted: Vote
    bad_views: dict[int, str]
    detector: Detector
    """As it was given."""
    lean: Lean
    lying: Finding | None


def look(
    layout: Layout,
    row: int,
    seen: Survey | None,
    options: ScanOptions,
    *,
    leave_out: bool = True,
    thorough: bool = False,
) -> Job[Look]:
    """Without `leave_out`, bad views are only named. A `thorough` look varies even a 3D geometry that fits."""
    source, values, readings = yield from open_source(layout, row, options)
    overview = yield from overview_of(source, layout.views, options)
    flat = overview is not None and layout.n_rows >= LEAST_ROWS and lies_flat(overview.data)
    lying = findings.lying_axis(options) if flat else None
    try:
        voted, bad = yield from vote(source, readings, row, overview, options, leave_out=leave_out and options.repair)
    except InputError as error:
        if lying is None:
            raise
        raise InputError(f"{lying.message} Say so ({' '.join(lying.remedy)}). As it is: {error}") from None
    pitch_mm = layout.geometry.pitch_mm or 1.0
    detector = Detector(
        axis_column(voted.geometry),
        layout.central_row,
        options.tilt_deg if isinstance(options.tilt_deg, float) else 0.0,
        layout.row_pitch_mm / pitch_mm,
        options.slant_deg or 0.0,
        pitch_mm / (layout.geometry.source_detector_mm or math.inf),
    )
    found = Look(
        source,
        replace(values, repaired=voted.repaired, starved=voted.starved),
        overview,
        voted,
        bad,
        detector,
        Lean(None),
        lying,
    )
    return found if lying else replace(found, lean=(yield from _lean(found, seen, options, thorough)))


def decide(
    layout: Layout, row: int, seen: Survey | None, options: ScanOptions, grid: GridAsked, *, leave_out: bool = True
) -> Job[tuple[Preparation, F32]]:
    """Also returns the finished sinogram of `row`."""
    evenly(layout.views.size, options.views)  # refuses too many before anything is read
    saw = yield from look(layout, row, seen, options, leave_out=leave_out)
    voted = saw.voted
    lean = saw.lean
    whole = needs_whole_views(options)
    typed = isinstance(options.tilt_deg, float)
    axis = lean.axis or voted.axis
    geometry = replace(voted.geometry, offset_px=axis.offset_px)
    sinogram = voted.sinogram
    tilt_deg = (lean.tilt_deg or 0.0) if whole and not typed else saw.detector.tilt_deg
    kept = evenly(voted.views.size, options.views and min(options.views, voted.views.size))
    final = replace(some_views(geometry, kept), binning=options.binning or automatic_binning(geometry, options, grid))
    row_mm = layout.row_pitch_mm / magnification(geometry)
    voxel_mm = make_grid(final, *grid).pixel_mm if options.mode == "3d" else row_mm
    ready = Preparation(
        source=saw.source,
        options=options,
        row=row,
        values=saw.values,
        views=voted.views[kept] if whole else voted.views,
        bad_views=saw.bad_views,
        air=voted.air,
        zingers=voted.zingers,
        reverse=voted.reverse,
        axis=axis,
        detector=replace(saw.detector, column=axis_column(geometry), tilt_deg=tilt_deg),
        tilt_source="typed" if typed else "unknown" if lean.tilt_deg is None else "found",
        geometry=final,
        kept=np.arange(kept.size) if whole else kept,
        stack=Stack(layout.n_rows, row_mm, layout.central_row, voxel_mm, layout.cone),
    )
    if whole:
        if options.align and lean.rises is not None:
            ready = replace(
                ready, rises=np.array([lean.rises[view] for view in ready.views]) / ready.stack.rows_per_slice
            )
        index = ready.stack.slice_at(row)
        geometry = final
        striped = replace(ready, options=options.replace(stripes=False))
        sinogram = (yield from striped.read(range(index, index + 1)))[..., 0]
    ready, sinogram = yield from _with_remedies(ready, sinogram, geometry, grid)
    found, hint = (
        ([saw.lying], "") if saw.lying else (yield from findings.of_preparation(ready, voted, lean, sinogram, geometry))
    )
    return replace(ready, findings=tuple(found), hint=hint), ready.reduced(sinogram[None])[..., 0]
