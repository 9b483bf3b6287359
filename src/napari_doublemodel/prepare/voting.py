"""What the views of one row say together: the air, the axis, the field, and which views are bad and may not vote."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.evidence.fit import Fit, pose_of
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, deepest, noise_sigma
from napari_doublemodel.prepare.evidence.trial import as_well
from napari_doublemodel.prepare.first_look import Overview, find_air
from napari_doublemodel.prepare.geometry.axis import Axis, find_axis
from napari_doublemodel.prepare.geometry.diagnosis import Diagnosis, diagnose_row
from napari_doublemodel.prepare.geometry.field import width_of, with_field
from napari_doublemodel.prepare.geometry.shifts import jumps, shifted
from napari_doublemodel.prepare.readings.air import Air, covered_sides
from napari_doublemodel.prepare.readings.bad_views import convicted, suspects
from napari_doublemodel.prepare.readings.pixels import line_integrals
from napari_doublemodel.prepare.readings.source import Source
from napari_doublemodel.prepare.readings.zingers import Zingers, find_zingers, without_zingers
from napari_doublemodel.prepare.remedies.stripes import stripe_offsets
from napari_doublemodel.scan.geometry import Geometry, arc_deg, backward, some_views
from napari_doublemodel.scan.options import ScanOptions


@dataclass(frozen=True, eq=False)
class Vote:
    views: Array
    sinogram: F32
    """Levelled and, unless that is turned off, repaired."""
    repaired: int
    starved: int
    air: Air
    zingers: Zingers
    reverse: tuple[bool, str]
    axis: Axis
    geometry: Geometry
    """Of these views, unbinned."""
    diagnosis: Diagnosis | None
    """None for a row of air."""


def _axis(sinogram: F32, geometry: Geometry, source: Source, options: ScanOptions, truncated: bool) -> Axis:
    if isinstance(options.offset_px, float) or (options.offset_px is None and source.layout.raw.offset_px is not None):
        return Axis(geometry.offset_px, "file" if options.offset_px is None else "typed")
    if arc_deg(geometry.angles_deg) < LEAST_ARC_DEG:
        return Axis(geometry.offset_px, "assumed")
    if options.align and not truncated:
        sinogram = shifted(sinogram, jumps(sinogram, pose_of(geometry))[:, 1])
    return find_axis(sinogram, geometry, truncated)


def levelled(
    source: Source, views: Array, values: F32, row: int, overview: Overview | None, options: ScanOptions
) -> Job[tuple[F32, Air, int, int]]:
    """Line integrals in which air reads zero. Also the repaired pixels and the starved rays."""
    sinogram, repaired, starved = line_integrals(values, counts=source.counts, repair=options.repair)
    air = yield from find_air(source, views, sinogram, row, overview, options)
    return sinogram - air.at(views, row), air, repaired, starved


def _vote(
    source: Source, views: Array, values: F32, row: int, overview: Overview | None, options: ScanOptions
) -> Job[Vote]:
    layout = source.layout
    sinogram, air, repaired, starved = yield from levelled(source, views, values, row, overview, options)
    # The checks judge what air should read, even where it is left as it is.
    level = (
        sinogram - air.seen[:, None].astype(np.float32)
        if air.off and air.seen is not None and options.air is False
        else sinogram
    )
    yield Progress("Finding the rotation axis")
    # A zinger would drag a view's centre of mass, and a crack that is taken for one hardly does.
    calm = without_zingers(level, Zingers(("bright",)))
    covered = covered_sides(level)
    steady = np.maximum(calm, np.percentile(level, 0.5), dtype=np.float32)
    ahead = replace(some_views(layout.geometry, views), columns=(source.columns.start, source.columns.stop))
    guess = layout.raw.likely_reversed if options.reverse is None else None
    tried = []
    reverse = bool(options.reverse or guess), "typed" if guess is None else "format"
    for each in (reverse[0], not reverse[0])[: 1 + (guess is not None and ahead.beam == "fan")]:
        axis = _axis(steady, geometry := backward(ahead) if each else ahead, source, options, any(covered))
        tried.append((axis, with_field(level, replace(geometry, offset_px=axis.offset_px), covered)))
    axis, geometry = tried[0]
    if len(tried) > 1:
        usual, other = (Fit(steady, width_of(geometry)).solve(pose_of(each)).misfit for _, each in tried)
        if not as_well(min(usual, other), max(usual, other)):
            (axis, geometry) = tried[other < usual]
            reverse = (reverse[0] != (other < usual), "data")
    mended, zingers = find_zingers(level, pose_of(geometry), width_of(geometry))
    yield Progress("Checking the scan")
    diagnosis = None
    if deepest(mended) > LEAST_SIGNAL * noise_sigma(mended):
        stripes = stripe_offsets(mended, geometry)
        diagnosis = yield from diagnose_row(
            mended - stripes, geometry, layout.span_steps(views), level=layout.is_level(row)
        )
    sinogram = sinogram + (mended - level) if options.repair else sinogram
    return Vote(views, sinogram, repaired, starved, air, zingers, reverse, axis, geometry, diagnosis)


def vote(
    source: Source, values: F32, row: int, overview: Overview | None, options: ScanOptions, *, leave_out: bool
) -> Job[tuple[Vote, dict[int, str]]]:
    """`values` is the row of the layout's views. Also returns what is wrong with each bad view."""
    layout = source.layout

    def among(voters: Array) -> Job[Vote]:
        some = overview
        if overview is not None and (kept := np.isin(overview.views, layout.views[voters])).any():
            some = replace(overview, data=overview.data[kept], views=overview.views[kept])
        return _vote(source, layout.views[voters], values[voters], row, some, options)

    dark, blank, stuck = suspects(values, counts=source.counts)
    voters = ~(dark | blank | stuck)
    voters |= voters.sum() < 2
    first = yield from among(voters)
    bad = dark & ~voters
    if first.diagnosis is not None:
        sinogram = np.zeros_like(values)
        if (others := ~voters & ~dark).any():
            sinogram[~dark] = line_integrals(values[~dark], counts=source.counts, repair=True)[0]
            sinogram[others] -= first.air.at(layout.views[others], row)
        sinogram[voters] = first.sinogram
        angles_deg = np.array(layout.geometry.angles_deg)[layout.views] * (-1 if first.reverse[0] else 1)
        wrong, stuck = convicted(first.diagnosis.fit, first.diagnosis.fitted, sinogram, angles_deg, voters, blank)
        stuck &= ~dark
        bad |= wrong | stuck
    why = np.select([dark, blank, stuck], ["dark", "blank", "stuck"], "foreign")
    final = ~bad if leave_out else np.ones(bad.size, bool)
    return first if (final == voters).all() else (yield from among(final)), dict(
        zip(layout.views[bad].tolist(), why[bad].tolist(), strict=True)
    )
