"""The second step: what one row shows of the axis, the direction of rotation, the field of view and the bad views."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.calibrate.alignment import centre_of_mass_jumps
from napari_doublemodel.calibrate.axis import Axis, find_axis
from napari_doublemodel.calibrate.bad_views import contradicted_views
from napari_doublemodel.calibrate.check import GeometryCheck, check_sinogram
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.field import object_width_of, with_field
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.calibrate.refine import fits_as_well
from napari_doublemodel.calibrate.zingers import Zingers, find_zingers
from napari_doublemodel.prepare.readings import Readings, levelled_row
from napari_doublemodel.preprocess.air import Air
from napari_doublemodel.preprocess.bad_views import suspect_views
from napari_doublemodel.preprocess.edges import covered_sides
from napari_doublemodel.preprocess.noise import shows_object
from napari_doublemodel.preprocess.pixels import line_integrals
from napari_doublemodel.preprocess.resample import shift_sideways
from napari_doublemodel.preprocess.stripes import stripe_offsets
from napari_doublemodel.preprocess.zingers import without_spikes
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.geometry import Geometry, reverse_rotation, select_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.source.hand import is_mirrored_by_hand
from napari_doublemodel.source.sample import Sample


class Rotation(NamedTuple):
    """Whether the angles were negated, and on whose word."""

    is_reversed: bool
    decided_by: Literal["typed", "format", "data"]


@dataclass(frozen=True, eq=False)
class RowCalibration:
    """What the deciding row came to."""

    views: Array
    """The file's views that it was made from, by angle."""
    sinogram: F32
    """With air at zero and, unless that is turned off, repaired."""
    n_repaired: int
    n_starved: int
    air: Air
    zingers: Zingers
    rotation: Rotation
    axis: Axis
    geometry: Geometry
    """Of these views, unbinned."""
    check: GeometryCheck | None
    """None for a row of air."""


def _axis(sinogram: F32, geometry: Geometry, raw: RawScan, options: ScanOptions, overflows: bool) -> Axis:
    if isinstance(options.offset_px, float):
        return Axis(geometry.offset_px, "typed")
    if options.offset_px is None and raw.offset_px is not None:
        return Axis(geometry.offset_px, "file")
    if is_short_arc(geometry.angles_deg):
        return Axis(geometry.offset_px, "assumed")
    if options.align and not overflows:
        sinogram = shift_sideways(sinogram, centre_of_mass_jumps(sinogram, pose_of(geometry))[:, 1])
    return find_axis(sinogram, geometry, overflows, second_opinion=True)


def _axis_and_rotation(
    sinogram: F32, given: Geometry, raw: RawScan, options: ScanOptions
) -> tuple[Axis, Rotation, Geometry]:
    """Also the geometry with both, and with its field of view."""
    covered = covered_sides(sinogram)
    # A zinger would drag a view's centre of mass, and a crack that is taken for one hardly does.
    clean = np.maximum(without_spikes(sinogram, ["bright"]), np.percentile(sinogram, 0.5), dtype=np.float32)

    def calibrated(is_reversed: bool) -> tuple[Axis, Geometry]:
        geometry = reverse_rotation(given) if is_reversed else given
        axis = _axis(clean, geometry, raw, options, any(covered))
        return axis, with_field(sinogram, replace(geometry, offset_px=axis.offset_px), covered)

    if is_mirrored_by_hand(raw, options) and given.beam == "fan":
        rotation = Rotation(bool(raw.likely_reversed if options.reverse is None else options.reverse), "format")
    elif options.reverse is not None or raw.likely_reversed is None:
        rotation = Rotation(bool(options.reverse), "typed")
    else:
        rotation = Rotation(raw.likely_reversed, "format")
    axis, geometry = calibrated(rotation.is_reversed)
    if rotation.decided_by == "typed" or given.beam != "fan":
        return axis, rotation, geometry

    other_axis, other_geometry = calibrated(not rotation.is_reversed)
    fit = CoarseFit(clean, object_width_of(geometry))
    misfit = fit.solve(pose_of(geometry)).misfit
    other_misfit = fit.solve(pose_of(other_geometry)).misfit
    if not fits_as_well(other_misfit, misfit):
        return other_axis, Rotation(not rotation.is_reversed, "data"), other_geometry
    if not fits_as_well(misfit, other_misfit):
        return axis, Rotation(rotation.is_reversed, "data"), geometry
    return axis, rotation, geometry


def _calibrate(sample: Sample, readings: Readings, which: Mask, options: ScanOptions) -> Job[RowCalibration]:
    """From those of the layout's views that `which` marks."""
    layout = readings.reader.layout
    views = layout.views[which]
    if readings.overview is not None and np.isin(readings.overview.views, views).any():
        readings = replace(readings, overview=readings.overview.among(views))
    (sinogram, n_repaired, n_starved), air = yield from levelled_row(sample, readings, which, options)
    levelled = sinogram
    if options.air is False and air.error and air.measured is not None:
        levelled = sinogram - air.measured[:, None].astype(np.float32)  # the checks need air at zero in any case

    yield Progress("Finding the rotation axis")
    columns = readings.reader.columns
    given = replace(select_views(layout.geometry.plane, views), columns=(columns.start, columns.stop))
    axis, rotation, geometry = _axis_and_rotation(levelled, given, layout.raw, options)
    repaired, zingers = find_zingers(levelled, pose_of(geometry), object_width_of(geometry))

    yield Progress("Checking the scan")
    check = None
    if shows_object(repaired):
        without_stripes = repaired - stripe_offsets(repaired, geometry)
        in_plane = layout.geometry.is_in_central_plane(readings.row)
        check = yield from check_sinogram(without_stripes, geometry, layout.n_steps(views), in_central_plane=in_plane)
    if options.repair:
        sinogram = sinogram + (repaired - levelled)
    return RowCalibration(views, sinogram, n_repaired, n_starved, air, zingers, rotation, axis, geometry, check)


def _with_suspects(readings: Readings, first: RowCalibration, trusted: Mask, dark: Mask) -> F32:
    """The calibrated sinogram with the suspect views put back in. Dark ones have no logarithm, and stay zero."""
    layout = readings.reader.layout
    sinogram = np.zeros_like(readings.values)
    suspect = ~trusted & ~dark
    if suspect.any():
        are_intensities = readings.reader.are_intensities
        sinogram[~dark] = line_integrals(readings.values[~dark], are_intensities=are_intensities, repair=True).sinogram
        sinogram[suspect] -= first.air.at(layout.views[suspect], readings.row)
    sinogram[trusted] = first.sinogram
    return sinogram


def calibrate_row(
    sample: Sample, readings: Readings, options: ScanOptions, *, leave_out_bad: bool
) -> Job[tuple[RowCalibration, dict[int, str]]]:
    """Calibrate on the views that look right, and check the others against that.

    Also returns what is wrong with each bad view of the file: "dark", "blank", "stuck" or "foreign".
    """
    layout = readings.reader.layout
    dark, blank, stuck = suspect_views(readings.values, are_intensities=readings.reader.are_intensities)
    trusted = ~(dark | blank | stuck)
    if trusted.sum() < 2:
        trusted[:] = True
    calibration = yield from _calibrate(sample, readings, trusted, options)

    bad = dark & ~trusted
    if calibration.check is not None:
        sinogram = _with_suspects(readings, calibration, trusted, dark)
        angles_deg = layout.angles_deg[layout.views]
        if calibration.rotation.is_reversed:
            angles_deg = -angles_deg
        wrong, stuck = contradicted_views(calibration.check, sinogram, angles_deg, trusted, blank)
        stuck &= ~dark
        bad |= wrong | stuck

    used = ~bad if leave_out_bad else np.ones(bad.size, bool)
    if not np.array_equal(used, trusted):
        calibration = yield from _calibrate(sample, readings, used, options)
    reasons = np.select([dark, blank, stuck], ["dark", "blank", "stuck"], "foreign")
    return calibration, dict(zip(layout.views[bad].tolist(), reasons[bad].tolist(), strict=True))
