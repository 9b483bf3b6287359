"""The geometry as it is given, by the file and by the user, before any data are looked at."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.numbers import parse_numbers
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan_geometry import ScanGeometry
from napari_doublemodel.source.angles import even_steps, guess_unit, views_by_angle, without_references
from napari_doublemodel.source.axes import SWAP_OPTION, AxisOrder, check_shape, order_axes, real_values
from napari_doublemodel.source.hand import flips_for

ONE_CONE = "The rows are taken to be from one cone beam. If each row is a separate fan, choose a fan beam (--beam fan)."


@dataclass(frozen=True, eq=False)
class Layout:
    """A scan whose axes are in order, with its given geometry."""

    raw: RawScan
    """Its arrays are [view, column] or [view, row, column]."""
    axis_order: AxisOrder
    geometry: ScanGeometry
    """Of every view, in the file's order and pixels."""
    angle_unit: str | None
    """That of the file's list of angles, if it has one."""
    steps_deg: tuple[float, float] | None
    """The first angle and the step, where the angles are evenly spaced."""
    views: Array
    """The file's distinct views that are not skipped, by angle."""
    skipped: tuple[int, ...]
    """The views that are never read."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def n_rows(self) -> int:
        """It is 1 for a sinogram."""
        return self.geometry.n_rows

    @property
    def frame_shape(self) -> tuple[int, int]:
        """The rows and columns of one view in the file."""
        return self.n_rows, self.geometry.plane.n_bins

    @property
    def angles_deg(self) -> F64:
        """One for each of the file's views."""
        return np.array(self.geometry.plane.angles_deg)

    @property
    def places(self) -> Array:
        """Each view's place in the series, in which some may be missing."""
        return _places(self.raw)

    def n_steps(self, views: Array) -> float | None:
        """The steps from the first of these views to the last, where the angles are evenly spaced."""
        return float(np.ptp(self.places[views])) if self.steps_deg else None

    def read(self, views: slice, rows: slice) -> F32:
        """Part of the data as [view, row, column]."""
        data = self.raw.data
        part = np.asarray(data[views, :])[:, None] if len(data.shape) == 2 else np.asarray(data[views, rows, :])
        with np.errstate(over="ignore"):
            return real_values(part).astype(np.float32)


def _places(raw: RawScan) -> Array:
    n_views = raw.data.shape[0]
    return raw.places if raw.places is not None and raw.places.size == n_views else np.arange(n_views)


def _angles_from_steps(raw: RawScan, warnings: list[str]) -> F64:
    assert raw.angle_steps_deg is not None
    first_deg, step_deg = raw.angle_steps_deg
    n_views = raw.data.shape[0]
    if abs(step_deg) * (n_views - 1) > 365 and abs(step_deg) < 60:
        warnings.append(
            f"{n_views} views {abs(step_deg):g}° apart make more than a full turn. Check the step and the axis order."
        )
    return np.asarray(first_deg + step_deg * _places(raw), np.float64)


def _angles_from_list(raw: RawScan, options: ScanOptions, notes: list[str]) -> tuple[F64, str]:
    """In degrees. Also the list's own unit."""
    n_views = raw.data.shape[0]
    angles = np.asarray(raw.angles, dtype=np.float64).ravel()
    if raw.places is not None and angles.size == raw.places[-1] + 1:
        angles = angles[raw.places]
    if angles.size > n_views and (own := without_references(angles, n_views)) is not None:
        notes.append(
            f"{angles.size - n_views} of the angles do not change, as for flats and darks. They were left out."
        )
        angles = own
    if angles.size != n_views:
        raise InputError(
            f"There are {angles.size} angles for {n_views} views (the array has shape {raw.data.shape}). "
            f"Give one angle for each view, or check {SWAP_OPTION}."
        )
    Geometry(angles, 4)  # names a NaN or a lone angle before the span is judged
    unit = options.angle_unit or raw.angle_unit or guess_unit(angles)
    how = "" if options.angle_unit or raw.angle_unit else f", judging by their span of {np.ptp(angles):.4g}"
    notes.append(f"The angles are in {'radians' if unit == 'rad' else 'degrees'}{how}.")
    return np.rad2deg(angles) if unit == "rad" else angles, unit


class Lengths(NamedTuple):
    """The lengths of a `Geometry`. None stands for one that is not known."""

    pitch_mm: float | None
    source_origin_mm: float | None
    source_detector_mm: float | None


def given_lengths(raw: RawScan, options: ScanOptions) -> Lengths:
    """Those that were typed, and otherwise the file's."""
    return Lengths(*(getattr(options, name) or getattr(raw, name) for name in Lengths._fields))


def _lengths_for_fan(given: Lengths, half_fan_deg: float, n_bins: int, notes: list[str]) -> Lengths:
    """The fan's angle fixes the ratio of the detector's distance to its pitch."""
    pitch_mm, origin_mm, detector_mm = given
    detector_px = n_bins / 2 / math.tan(math.radians(half_fan_deg))
    if origin_mm and pitch_mm and detector_px * pitch_mm >= origin_mm:
        return Lengths(pitch_mm, origin_mm, detector_px * pitch_mm)
    if origin_mm and detector_mm:
        return Lengths(detector_mm / detector_px, origin_mm, detector_mm)
    notes.append("The scale cannot be found without the pitch and a distance, so lengths are in detector pixels.")
    return Lengths(None, detector_px, detector_px)


def _lengths(raw: RawScan, options: ScanOptions, notes: list[str]) -> Lengths:
    lengths = given_lengths(raw, options)
    if options.beam == "parallel":
        lengths = Lengths(lengths.pitch_mm, None, None)
    elif options.half_fan_deg:
        return _lengths_for_fan(lengths, options.half_fan_deg, raw.data.shape[-1], notes)
    elif lengths.source_origin_mm is None and lengths.source_detector_mm is None:
        if options.beam:
            raise InputError(
                "A fan beam needs the source-origin and source-detector distances and the pitch "
                "(--source-origin, --source-detector, --pitch). Give them, or let the fan be estimated "
                "(--find-geometry)."
            )
        notes.append("No source distances are given, so the beam is taken to be parallel.")
    if lengths.pitch_mm is None:
        notes.append("No pitch is given, so lengths are in detector pixels.")
    return lengths


def _row_pitch_mm(raw: RawScan, options: ScanOptions, plane: Geometry) -> float:
    """A typed or a missing pitch changes the pixel's size, and not its shape."""
    if not raw.row_pitch_mm:
        return plane.pitch_mm or 1.0
    if plane.pitch_mm is None:
        return raw.row_pitch_mm / raw.pitch_mm if raw.pitch_mm else 1.0
    if options.pitch_mm:
        return raw.row_pitch_mm * options.pitch_mm / (raw.pitch_mm or raw.row_pitch_mm)
    return raw.row_pitch_mm


def _geometry(raw: RawScan, options: ScanOptions, angles_deg: F64, notes: list[str]) -> ScanGeometry:
    shape = raw.data.shape
    offset_px = raw.offset_px or raw.likely_offset_px or 0.0
    if isinstance(options.offset_px, float):
        offset_px = options.offset_px
    first, _, stop = (options.columns or ":").partition(":")
    columns = (int(first or 0), int(stop or shape[-1]))
    plane = Geometry(angles_deg, shape[-1], *_lengths(raw, options, notes), offset_px, columns=columns)

    cone = plane.beam == "fan" and (raw.projections or options.beam == "cone")
    if plane.beam == "fan" and not cone and options.beam is None and options.mode == "3d":
        cone = True
        notes.append(ONE_CONE)
    n_rows = 1 if len(shape) == 2 else shape[1]
    central_row = raw.central_row if options.central_row is None else options.central_row
    return ScanGeometry(
        plane,
        n_rows,
        _row_pitch_mm(raw, options, plane),
        (n_rows - 1) / 2 if central_row is None else central_row,
        cone,
        tilt_deg=options.tilt_deg if isinstance(options.tilt_deg, float) else 0.0,
        slant_deg=options.slant_deg or 0.0,
        top_mm=raw.top_mm,
    )


def with_found(raw: RawScan, options: ScanOptions) -> tuple[RawScan, ScanOptions]:
    """The scan and the options with what a search has found, wherever nothing has been given since."""
    if not (options.find_geometry and raw.found):
        return raw, options
    values = {name: value for name, value in raw.found.values.items() if getattr(options, name) in (None, "auto")}
    steps = values.pop("angles", None)
    if steps and not raw.has_angles:
        raw = replace(raw, angle_steps_deg=(0.0, float(steps.partition(":")[2])))
    if options.beam == "parallel" or (options.source_origin_mm and options.source_detector_mm and options.pitch_mm):
        values.pop("half_fan_deg", None)
    if options.half_fan_deg or options.source_detector_mm:
        values.pop("beam", None)
    return raw, options.replace(**values)


def lay_out(raw: RawScan, options: ScanOptions) -> Layout:
    """Settle which axis is which, and what the given geometry is."""
    raw, options = with_found(raw, options)
    check_shape(raw.data.shape)
    if not raw.has_angles:
        raise InputError(
            "".join(f"{each} " for each in raw.warnings)
            + f"There are no angles for this array of shape {raw.data.shape}. Give them as FIRST:STEP in degrees, "
            "such as 0:3, or as a file (--angles). If the views are evenly spaced, they can be found (--find-geometry)."
        )
    if options.angles and raw.angle_steps_deg and options.angle_unit == "rad":
        first_rad, step_rad = raw.angle_steps_deg
        raw = replace(raw, angle_steps_deg=(math.degrees(first_rad), math.degrees(step_rad)))

    notes = list(raw.notes)
    warnings = list(raw.warnings)
    raw, axis_order = order_axes(raw, options, notes, warnings)
    if raw.angles is None:
        angles_deg = _angles_from_steps(raw, warnings)
        unit = None
        steps_deg = raw.angle_steps_deg
    else:
        angles_deg, unit = _angles_from_list(raw, options, notes)
        steps_deg = even_steps(angles_deg) if raw.places is None else None
    geometry = _geometry(raw, options, angles_deg, notes)
    flips = flips_for(raw, options, notes, horizontal=axis_order.horizontal)
    plane = replace(geometry.plane, mirrored=flips.mirrored)
    geometry = replace(geometry, plane=plane, upside_down=flips.upside_down)
    views = views_by_angle(angles_deg, parse_numbers(options.skip_views), notes, exact=raw.repeats_only_exactly)
    skipped = () if raw.repeats_only_exactly else tuple(parse_numbers(options.skip_views))
    return Layout(raw, axis_order, geometry, unit, steps_deg, views, skipped, tuple(notes), tuple(warnings))
