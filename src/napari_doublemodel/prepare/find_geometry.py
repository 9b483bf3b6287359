"""`--find-geometry`: from a scan with gaps in its geometry to the options that fill them, each with its uncertainty."""

import math
from copy import deepcopy
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.limits import MOST_SLANT_DEG
from napari_doublemodel.calibrate.check import GeometryCheck
from napari_doublemodel.calibrate.search import (
    ARCS_DEG,
    SearchResult,
    Unknowns,
    is_within_range,
    search_sinogram,
    search_whole_views,
)
from napari_doublemodel.prepare.measure import axis_lies_the_other_way, measure
from napari_doublemodel.prepare.pipeline import deciding_row
from napari_doublemodel.prepare.readings import Readings, levelled_row, take_readings
from napari_doublemodel.preprocess.bad_views import suspect_views
from napari_doublemodel.preprocess.binning import bin_columns
from napari_doublemodel.preprocess.zingers import without_spikes
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.geometry import Geometry, offset_at, reverse_rotation, select_views
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.origin import FoundGeometry
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.layout import ONE_CONE, Layout, given_lengths, with_found
from napari_doublemodel.source.overview import LEAST_ROWS
from napari_doublemodel.source.reader import RowReader
from napari_doublemodel.source.sample import Sample

# An arc that is less certain than this is not found.
_USELESS_DEG = 6.0
# Nor is one that leaves this share of the data unexplained.
_NO_FIT = 0.15
_WIDEST_FAN_DEG = 45.0
# From this uncertainty on, the best value is taken, but not called found.
_VAGUE_DEG = 2.0
# The sinogram is binned to this many columns at most.
_MOST_COLUMNS = 400
_TYPE_ANGLES = "Give the angles as FIRST:STEP in degrees, such as 0:3, or as a file (--angles)."


def _stand_in_layout(
    sample: Sample, raw: RawScan, typed: ScanOptions, found: FoundGeometry
) -> Job[tuple[Layout, ScanOptions]]:
    """A layout with nearly a full turn and a parallel beam for what is unknown. It settles the order of the axes."""
    options = typed.replace(find_geometry=False, **found.values)
    if not (all(given_lengths(raw, options)) or options.half_fan_deg):
        options = options.replace(beam="parallel")
    shape = raw.data.shape
    if not raw.has_angles:
        n_views = shape[1] if options.transpose else shape[0]
        raw = replace(raw, angle_steps_deg=(0.0, 360 / n_views / 1.01))
        if len(shape) == 3 and options.transpose is None:
            options = options.replace(transpose=False)
            found.values["transpose"] = False
    try:
        return (yield from sample.lay_out(raw, options)), options
    except AmbiguousError:
        if len(shape) == 3:
            raise
    found.values["transpose"] = True
    found.notes.append("The array is read as [detector, view], because all its columns have about the same sum.")
    options = options.replace(transpose=True)
    if raw.angle_steps_deg:
        raw = replace(raw, angle_steps_deg=(0.0, 356 / shape[1]))
    return (yield from sample.lay_out(raw, options)), options


def _upright_readings(
    sample: Sample, raw: RawScan, typed: ScanOptions, found: FoundGeometry
) -> Job[tuple[Readings, ScanOptions]]:
    """The readings of a well-filled row, once it is settled how the axis lies."""
    while True:
        layout, options = yield from _stand_in_layout(sample, raw, typed, found)
        survey = (yield from sample.survey(layout)) if layout.n_rows > 1 else None
        row = deciding_row(layout, options.replace(row=None), survey)
        options = options.replace(mode=None, tilt_deg=None, slant_deg=None)
        readings = yield from take_readings(sample, layout, row, options)
        if options.axis or not axis_lies_the_other_way(readings, nothing_fits=True):
            return readings, options
        direction = "vertical" if raw.axis == "horizontal" else "horizontal"
        found.values["axis"] = direction
        found.notes.append(f"The axis was found to be {direction}, because the object moves across that direction.")


def _note_arc(search: SearchResult, layout: Layout, found: FoundGeometry) -> None:
    assert layout.steps_deg is not None
    scale = search.result.pose.angle_scale
    n_places = int(layout.places.max()) + 1
    step_deg = layout.steps_deg[1] * scale
    arc = step_deg * n_places
    error_deg = search.errors["angle_scale"] * layout.steps_deg[1] * n_places
    if (left := search.fit.beyond_noise(search.result)) > _NO_FIT:
        raise InputError(
            f"These data do not fit evenly spaced views. Even with the best range of angles, {left:.0%} of "
            f"the signal fits no image. {_TYPE_ANGLES}"
        )
    cannot_tell = "The data cannot tell the arc of this sample"
    if error_deg > _USELESS_DEG:
        raise InputError(f"{cannot_tell}, because it looks nearly the same from every side. {_TYPE_ANGLES}")
    if not is_within_range(search.result.pose):
        raise InputError(
            f"The search for the arc covers {ARCS_DEG[0]}° to {ARCS_DEG[-1]}°, and these data fit best outside that. "
            f"{_TYPE_ANGLES}"
        )
    if search.rival is not None:
        rival_arc = arc * search.rival.angle_scale / scale
        raise InputError(f"{cannot_tell}: {arc:.0f}° and {rival_arc:.0f}° fit equally well. {_TYPE_ANGLES}")

    found.values["angles"] = f"0:{step_deg:.8g}"
    found.errors["angles"] = round(error_deg, 2)
    how = "taken" if error_deg > _VAGUE_DEG else "found"
    found.notes.append(
        f"The views were {how} to be {step_deg:.4g}° apart, over an arc of {arc:.4g}° ± {error_deg:.2g}°."
    )
    if error_deg > _VAGUE_DEG:
        found.vague.append("angles")
        found.warnings.append(
            f"The data cannot tell the arc more closely than {arc:.4g}° ± {error_deg:.2g}°. {_TYPE_ANGLES}"
        )


def _half_fan_deg(inverse_distance: float, geometry: Geometry) -> float:
    return math.degrees(math.atan(abs(inverse_distance) * geometry.n_bins / 2 / geometry.binning))


def _note_fan(search: SearchResult, geometry: Geometry, typed: ScanOptions, found: FoundGeometry) -> None:
    half_fan_deg = _half_fan_deg(search.result.pose.inverse_distance, geometry)
    error_deg = _half_fan_deg(search.errors["inverse_distance"], geometry)
    if half_fan_deg >= _WIDEST_FAN_DEG:
        raise InputError(
            "The fan is outside the range that was searched. Give its distances, or its angle (--half-fan)."
        )
    if half_fan_deg:
        found.values["half_fan_deg"] = round(half_fan_deg, 2)
        beam = f"a fan that opens by {half_fan_deg:.1f}° ± {error_deg:.2g}° to each side"
    elif typed.beam:
        raise InputError(
            "The data cannot tell this fan from a parallel beam. Give its distances or its angle (--half-fan)."
        )
    else:
        found.values["beam"] = "parallel"
        beam = f"parallel, within {error_deg:.2g}°"
    found.errors["half_fan_deg"] = round(error_deg, 2)
    found.notes.append(f"The beam was {'taken' if error_deg > _VAGUE_DEG else 'found'} to be {beam}.")
    if error_deg > _VAGUE_DEG:
        found.vague += ["half_fan_deg", "beam"]
        found.warnings.append(
            f"The data cannot tell half the fan's angle more closely than {half_fan_deg:.1f}° ± "
            f"{error_deg:.2g}°. Give the distances, or that angle (--half-fan), or say that it is parallel (--beam)."
        )


def _note_direction(search: SearchResult, unknowns: Unknowns, found: FoundGeometry) -> None:
    inverse_distance = search.result.pose.inverse_distance
    if inverse_distance and (search.direction_is_sure or unknowns.fan):
        found.values["reverse"] = bool(inverse_distance < 0)
        how = "show" if search.direction_is_sure else "only suggest"
        state = "reversed" if inverse_distance < 0 else "not reversed"
        found.notes.append(f"The data {how} that the rotation is {state}.")
    elif inverse_distance or "angles" in found.values:
        found.notes.append("The data cannot tell the direction of rotation, so the image may be mirrored (--reverse).")


def _note_axis(search: SearchResult, geometry: Geometry, found: FoundGeometry) -> None:
    error_px = search.errors["axis_column"] * geometry.binning
    is_on_detector = 0 < search.result.pose.axis_column < geometry.shape[1] - 1
    if not (is_on_detector and error_px < geometry.n_bins / 50):
        return
    found.errors["offset_px"] = round(error_px, 2)
    # Opposite rays are more exact, where there are enough of them.
    if is_short_arc(search.result.pose.scaled_angles_deg):
        offset_px = offset_at(geometry, search.result.pose.axis_column)
        found.values["offset_px"] = offset_px
        found.notes.append(f"The axis was found at an offset of {offset_px:+.2f} ± {error_px:.2g} px.")


def _given_plane(reader: RowReader, views: Array, raw: RawScan, typed: ScanOptions, found: FoundGeometry) -> Geometry:
    """The binned geometry of these views, with all that is known of it."""
    columns = reader.columns
    geometry = replace(
        select_views(reader.layout.geometry.plane, views),
        columns=(columns.start, columns.stop),
        binning=math.ceil(len(columns) / _MOST_COLUMNS),
    )
    pitch_mm, _, detector_mm = given_lengths(raw, typed)
    if geometry.beam == "parallel" and typed.beam != "parallel" and pitch_mm and detector_mm:
        # These two fix the fan's angle. Only the scale is unknown.
        found.values["half_fan_deg"] = round(math.degrees(math.atan(geometry.n_bins / 2 * pitch_mm / detector_mm)), 4)
        geometry = replace(geometry, pitch_mm=pitch_mm, source_origin_mm=detector_mm, source_detector_mm=detector_mm)
    return reverse_rotation(geometry) if typed.reverse else geometry


def _find_plane(sample: Sample, raw: RawScan, typed: ScanOptions) -> Job[FoundGeometry]:
    """All that shapes a slice."""
    found = FoundGeometry()
    readings, options = yield from _upright_readings(sample, raw, typed, found)
    reader = readings.reader
    layout = reader.layout
    suspects = suspect_views(readings.values, are_intensities=reader.are_intensities)
    usable = ~(suspects.dark | suspects.blank)
    views = layout.views[usable]
    geometry = _given_plane(reader, views, raw, typed, found)
    row, air = yield from levelled_row(sample, readings, usable, options.replace(air=None))
    sinogram = bin_columns(without_spikes(row.sinogram, ["impossible"]), geometry.binning)

    unknowns = Unknowns(
        n_steps=None if raw.has_angles else layout.n_steps(views),
        fan=geometry.beam == "parallel" and typed.beam != "parallel",
        direction=typed.reverse is None,
        axis=typed.offset_px == "auto" or (typed.offset_px is None and layout.raw.offset_px is None),
    )
    search = yield from search_sinogram(sinogram, geometry, unknowns)
    fan_is_vague = unknowns.fan and _half_fan_deg(search.errors["inverse_distance"], geometry) > _VAGUE_DEG
    if fan_is_vague and layout.n_rows >= LEAST_ROWS and typed.beam != "fan" and unknowns.direction:
        overview = yield from sample.overview(reader, views, full=True, every_view=options.align)
        assert overview is not None
        which = np.isin(views, overview.views)
        n_steps = None if raw.has_angles else layout.n_steps(overview.views)
        data = overview.levelled(air).data
        search = yield from search_whole_views(search, geometry.binning, data, overview.bins, which, n_steps)

    if not raw.has_angles:
        _note_arc(search, layout, found)
    if unknowns.fan:
        _note_fan(search, geometry, typed, found)
    if unknowns.direction:
        _note_direction(search, unknowns, found)
    if "half_fan_deg" in found.values and layout.n_rows >= LEAST_ROWS and not (typed.beam or raw.projections):
        found.values["beam"] = "cone"
        found.notes.append(ONE_CONE)
    if unknowns.axis:
        _note_axis(search, geometry, found)
    return found


def _note_central_row(check: GeometryCheck, geometry: ScanGeometry, found: FoundGeometry) -> None:
    rows_each = check.binning[0]
    row = geometry.central_row + (check.result.pose.central_row - check.given.central_row) * rows_each
    error = 2 * check.errors["central_row"] * rows_each
    if row == geometry.central_row and error > geometry.n_rows / 4:
        found.notes.append("The data cannot tell the central row, so the middle one is used (--central-row).")
        return
    found.values["central_row"] = round(float(row), 1)
    found.errors["central_row"] = round(error, 2)
    found.notes.append(
        f"The source is at the height of row {found.values['central_row']:g} ± {error:.2g}, as the data show."
    )


def _note_slant(check: GeometryCheck, found: FoundGeometry) -> None:
    slant_deg = check.result.pose.slant_deg - check.given.slant_deg
    error_deg = 2 * check.errors["slant_deg"]
    if (slant_deg == 0 and error_deg > 2 * _USELESS_DEG) or abs(slant_deg) > MOST_SLANT_DEG:
        found.notes.append("The data cannot tell the detector's slant, so no slant is used (--slant).")
        return
    found.values["slant_deg"] = round(float(slant_deg), 1)
    found.errors["slant_deg"] = round(error_deg, 2)
    found.notes.append(
        f"The detector is slanted by {found.values['slant_deg']:g}° ± {error_deg:.2g}°, as the data show."
    )


def _find_cone(sample: Sample, raw: RawScan, typed: ScanOptions, of_plane: FoundGeometry) -> Job[FoundGeometry]:
    """The central row and the slant. This is the check that a given geometry gets, but what it shows is taken up."""
    raw, options = with_found(replace(raw, found=of_plane), typed.replace(mode="3d"))
    layout = yield from sample.lay_out(raw, options)
    found = replace(deepcopy(of_plane), in_3d=True)
    if not layout.geometry.cone or layout.n_rows < LEAST_ROWS:
        return found
    survey = yield from sample.survey(layout)
    row = deciding_row(layout, options, survey)
    measured = yield from measure(sample, layout, row, survey, options.replace(align=False), thorough=True)
    if (check := measured.detector.check) is None:
        return found
    if typed.central_row is None and raw.central_row is None:
        _note_central_row(check, layout.geometry, found)
    if typed.slant_deg is None:
        _note_slant(check, found)
    return found


def with_geometry_found(sample: Sample, raw: RawScan, options: ScanOptions, *, in_3d: bool) -> Job[RawScan]:
    """The scan with its `found`, if the options ask for that. What an earlier search found is not sought again."""
    if not options.find_geometry:
        return raw
    found = raw.found or (yield from _find_plane(sample, raw, options))
    if in_3d and not found.in_3d and len(raw.data.shape) == 3:
        found = yield from _find_cone(sample, raw, options, found)
    return replace(raw, found=found)
