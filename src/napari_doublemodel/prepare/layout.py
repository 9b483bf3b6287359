"""Settling which axis is which and what the geometry is, with hardly any data read."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.base.limits import MAX_BINS, MAX_VIEWS, require_memory
from napari_doublemodel.prepare.angles import even_steps, guess_unit, in_order, without_references
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.numbers import parse_numbers
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, permuted

_SWAP = "Swap axes (--transpose or --no-transpose)"

ONE_CONE = "The rows are taken to be one cone's. For a stack of separate fans, say so (--beam fan)."
# Beyond this cone angle a row is no fan's sinogram, and cannot be expected to be consistent.
_LEVEL_DEG = 1.0


@dataclass(frozen=True, eq=False)
class Layout:
    raw: RawScan
    """With its arrays as [view, column] or [view, row, column]."""
    geometry: Geometry
    """Of every view, in the file's order and pixels."""
    cone: bool
    steps_deg: tuple[float, float] | None
    """The first angle and the step, where the angles are evenly spaced."""
    views: Array
    """The file's distinct views that are not skipped, by angle."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    record: dict[str, Any]

    @property
    def n_rows(self) -> int:
        shape = self.raw.data.shape
        return 1 if len(shape) == 2 else shape[1]

    @property
    def central_row(self) -> float:
        return (self.n_rows - 1) / 2 if self.raw.central_row is None else self.raw.central_row

    @property
    def nearest_central_row(self) -> int:
        return min(max(int(self.central_row), 0), self.n_rows - 1)

    @property
    def row_pitch_mm(self) -> float:
        if self.geometry.pitch_mm is None:
            return self.raw.row_pitch_mm / self.raw.pitch_mm if self.raw.row_pitch_mm and self.raw.pitch_mm else 1.0
        return self.raw.row_pitch_mm or self.geometry.pitch_mm

    def cone_angle_deg(self, row: float) -> float:
        distance_mm = self.geometry.source_detector_mm or math.inf
        return math.degrees(math.atan(abs(row - self.central_row) * self.row_pitch_mm / distance_mm))

    @property
    def places(self) -> Array:
        """Each view's place in the series."""
        places = self.raw.places
        count = self.geometry.shape[0]
        return places if places is not None and places.size == count else np.arange(count)

    def span_steps(self, views: Array) -> float | None:
        """The steps from the first of these views to the last, where the angles are evenly spaced."""
        return float(np.ptp(self.places[views])) if self.steps_deg else None

    def is_level(self, row: float) -> bool:
        return not self.cone or self.cone_angle_deg(row) <= _LEVEL_DEG

    def read(self, views: slice, rows: slice) -> F32:
        """Part of the data as [view, row, column]."""
        data = self.raw.data
        part = np.asarray(data[views, :])[:, None] if len(data.shape) == 2 else np.asarray(data[views, rows, :])
        if part.dtype.kind not in "fiu":
            raise InputError(f"A scan holds real numbers, not values of type {part.dtype}. Open the measured data.")
        with np.errstate(over="ignore"):
            return part.astype(np.float32)


def lay_out(raw: RawScan, options: ScanOptions) -> Layout:
    raw, options = with_found(raw, options)
    shape = raw.data.shape
    notes = list(raw.notes)
    warnings = list(raw.warnings)
    record = dict[str, Any]()
    _check_shape(shape)
    if raw.angles is None and raw.angle_steps_deg is None:
        raise InputError(
            "".join(f"{each} " for each in raw.warnings)
            + f"There are no angles for this array of shape {shape}. Give them as FIRST:STEP in degrees, "
            "such as 0:3, or as a file (--angles). If the views are evenly spaced, they can be found (--find-geometry)."
        )
    if options.angles and raw.angle_steps_deg and options.angle_unit == "rad":
        raw = replace(raw, angle_steps_deg=(math.degrees(raw.angle_steps_deg[0]), math.degrees(raw.angle_steps_deg[1])))
    if options.transpose is None and _views_are_last(raw):
        record["views_last"] = True
        notes.append("The views lie along the array's last axis, as their number shows.")
        raw = replace(raw, data=permuted(raw.data, (2, 0, 1)), ordered=True, whole_views=True)
    swapped = record["swapped_axes"] = _is_swapped(raw, warnings) if options.transpose is None else options.transpose
    if swapped:
        notes.append("The first two axes were swapped.")
        raw = replace(raw, data=permuted(raw.data, (1, 0, 2)[: len(shape)]))
    if len(shape) == 3 and (options.axis or raw.axis) == "horizontal":
        raw = _upright(raw, options)
        record["axis_lies"] = "horizontal"
        notes.append("The rotation axis is horizontal, so the views' columns serve as rows.")
    angles_deg, unit = _angles_deg(raw, options, notes, warnings)
    record |= {"angle_unit": unit} if unit else {}
    n_bins = raw.data.shape[-1]
    pitch_mm, origin_mm, detector_mm = _lengths_mm(raw, options, n_bins, notes)
    offset_px = (
        options.offset_px if isinstance(options.offset_px, float) else raw.offset_px or raw.likely_offset_px or 0.0
    )
    first, _, stop = (options.columns or ":").partition(":")
    columns = int(first or 0), int(stop or n_bins)
    geometry = Geometry(angles_deg, n_bins, pitch_mm, origin_mm, detector_mm, offset_px, columns=columns)
    cone = geometry.beam == "fan" and (raw.projections or options.beam == "cone")
    if geometry.beam == "fan" and not cone and options.beam is None and options.mode == "3d":
        cone = True
        notes.append(ONE_CONE)
    if options.central_row is not None:
        raw = replace(raw, central_row=options.central_row)
    if options.pitch_mm and raw.row_pitch_mm:
        # A typed pitch corrects the pixel's size, not its shape.
        raw = replace(raw, row_pitch_mm=raw.row_pitch_mm * options.pitch_mm / (raw.pitch_mm or raw.row_pitch_mm))
    views = in_order(angles_deg, parse_numbers(options.skip_views), notes)
    steps_deg = raw.angle_steps_deg if raw.angles is None else even_steps(angles_deg) if raw.places is None else None
    return Layout(raw, geometry, cone, steps_deg, views, tuple(notes), tuple(warnings), record)


def _lengths_mm(raw: RawScan, options: ScanOptions, n_bins: int, notes: list[str]) -> tuple[float | None, ...]:
    """The pitch, and the source's distances from the axis and from the detector."""
    pitch = options.pitch_mm or raw.pitch_mm
    origin = options.source_origin_mm or raw.source_origin_mm
    detector = options.source_detector_mm or raw.source_detector_mm
    if options.beam == "parallel":
        origin = detector = None
    elif options.half_fan_deg:
        far_px = n_bins / 2 / math.tan(math.radians(options.half_fan_deg))
        if origin and pitch and far_px * pitch >= origin:
            detector = far_px * pitch
        elif origin and detector:
            pitch = detector / far_px
        else:
            notes.append("The scale cannot be found without the pitch and a distance, so the image is per pixel.")
            return None, far_px, far_px
    elif options.beam and origin is None and detector is None:
        raise InputError(
            "A fan beam needs the source-origin and source-detector distances and the pitch "
            "(--source-origin, --source-detector, --pitch). Give them, or have the fan found (--find-geometry)."
        )
    elif options.beam is None and origin is None and detector is None:
        notes.append("No source distances are given, so the beam is taken to be parallel.")
    if pitch is None:
        notes.append("No pitch is given, so lengths are in detector pixels.")
    return pitch, origin, detector


def with_found(raw: RawScan, options: ScanOptions) -> tuple[RawScan, ScanOptions]:
    """With what a search has found, wherever nothing has been given since."""
    if not (options.find_geometry and raw.found):
        return raw, options
    values = {name: value for name, value in raw.found["values"].items() if getattr(options, name) in (None, "auto")}
    if (steps := values.pop("angles", None)) and raw.angles is None and raw.angle_steps_deg is None:
        raw = replace(raw, angle_steps_deg=(0.0, float(steps.partition(":")[2])))
    if options.beam == "parallel" or (options.source_origin_mm and options.source_detector_mm and options.pitch_mm):
        values.pop("half_fan_deg", None)
    if options.half_fan_deg or options.source_detector_mm:
        values.pop("beam", None)
    return raw, options.replace(**values)


def _upright(raw: RawScan, options: ScanOptions) -> RawScan:
    """The scan with its rotation axis along the first of each view's two axes."""
    flats, darks = (None if frames is None else permuted(frames, (0, 2, 1)) for frames in (raw.flats, raw.darks))
    return replace(
        raw,
        data=permuted(raw.data, (0, 2, 1)),
        flats=flats,
        darks=darks,
        pitch_mm=raw.row_pitch_mm or raw.pitch_mm,
        row_pitch_mm=raw.pitch_mm,
        offset_px=None,
        likely_offset_px=None,
        central_row=None,
        # Swapping rows for columns is a mirroring, so the file no longer says which way the object turned.
        likely_reversed=bool(raw.likely_reversed)
        if options.source_origin_mm or raw.source_origin_mm or options.half_fan_deg
        else raw.likely_reversed,
        whole_views=not isinstance(raw.data, np.ndarray),
    )


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) == 3 and shape[2] in (3, 4):
        raise InputError(
            f"This is a colour picture of shape {shape} (a photograph, perhaps?), not a sinogram. "
            "Open the measured grey values."
        )
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"A scan is a 2D sinogram or a 3D stack of views, not an array of shape {shape}.")
    if len(shape) == 2 and 1 in shape:
        raise InputError(f"An array of shape {shape} is only one view. Open a sinogram with two or more views.")
    if max(shape) > MAX_VIEWS:
        raise InputError(
            f"An array of shape {shape} is over the limits of {MAX_VIEWS} views and {MAX_BINS} detector pixels. "
            "Crop or bin it first."
        )
    require_memory(48 * max(shape[:-1]) * shape[-1], f"One slice of an array of shape {shape}", "Crop or bin it first.")


def _views_are_last(raw: RawScan) -> bool:
    if raw.ordered or len(shape := raw.data.shape) < 3:
        return False
    if raw.angles is not None:
        fits = [raw.angles.size == count for count in shape]
    else:
        fits = [
            raw.angle_steps_deg is not None and _is_whole_turn(count, abs(raw.angle_steps_deg[1])) for count in shape
        ]
    if fits != [False, False, True]:
        return False
    if raw.angles is not None:
        return True
    # A short scan may be as wide as a turn has steps. Views all hold about the same, and columns do not.
    some = np.nan_to_num(np.asarray(raw.data[:, shape[1] // 2 : shape[1] // 2 + 1, :], np.float64))[:, 0]
    return bool(some.mean(axis=0).std() < some.mean(axis=1).std())


def _is_swapped(raw: RawScan, warnings: list[str]) -> bool:
    if raw.ordered:
        return False
    shape = raw.data.shape
    first, second = shape[:2]
    both = f"The array has shape {shape}, and swapped it would be {(second, first, *shape[2:])}"
    if raw.angles is not None and first != second:
        return raw.angles.size == second
    fits = [False, False]
    if raw.angle_steps_deg is not None:
        step = abs(raw.angle_steps_deg[1])
        if first * step > 361 + step >= second * step > 0 and step < 60 and _is_whole_turn(second, step):
            return True
        fits = [_is_whole_turn(first, step), _is_whole_turn(second, step)]
    if len(shape) == 2:
        # Every view sums to nearly the same, and detector columns do not.
        values = np.asarray(raw.data[:, :], dtype=np.float64)
        values = np.where(np.isfinite(values), values, 0)
        by_view = values.mean(axis=1).std()
        by_column = values.mean(axis=0).std()
        doubtful = by_view > (4 if first != second else 1) * by_column
    else:
        doubtful = first == second or fits == [False, True]
    if doubtful:
        raise AmbiguousError(f"{both}; its views may lie along the second axis. Say which with {_SWAP}.")
    if first == second:
        warnings.append(f"{both}. Rows were taken as views, which fits the data; to change it, use {_SWAP}.")
    return False


def _is_whole_turn(count: int, step_deg: float) -> bool:
    return any(-0.5 < count - turn / max(step_deg, 1e-9) < 1.5 for turn in (180, 360))


def _angles_deg(raw: RawScan, options: ScanOptions, notes: list[str], warnings: list[str]) -> tuple[F64, str | None]:
    """Also the unit of a list."""
    n_views = raw.data.shape[0]
    places: Array = np.arange(n_views) if raw.places is None else raw.places
    if raw.angles is None:
        assert raw.angle_steps_deg is not None
        first, step = raw.angle_steps_deg
        if abs(step) * (n_views - 1) > 365 and abs(step) < 60:
            warnings.append(
                f"{n_views} views {abs(step):g}° apart make more than a full turn. Check the step and the axis order."
            )
        return np.asarray(first + step * (places if places.size == n_views else np.arange(n_views)), np.float64), None
    angles = np.asarray(raw.angles, dtype=np.float64).ravel()
    if raw.places is not None and angles.size == places[-1] + 1:
        angles = angles[places]
    if angles.size > n_views and (own := without_references(angles, n_views)) is not None:
        notes.append(f"{angles.size - n_views} of the angles stand still, as for flats and darks, and were left out.")
        angles = own
    if angles.size != n_views:
        raise InputError(
            f"There are {angles.size} angles for {n_views} views (the array has shape {raw.data.shape}). "
            f"Give one angle for each view, or check {_SWAP}."
        )
    Geometry(angles, 4)  # names a NaN or a lone angle before the span is judged
    unit = options.angle_unit or raw.angle_unit or guess_unit(angles)
    how = "" if options.angle_unit or raw.angle_unit else f", judging by their span of {np.ptp(angles):.4g}"
    notes.append(f"The angles are in {'radians' if unit == 'rad' else 'degrees'}{how}.")
    return np.rad2deg(angles) if unit == "rad" else angles, unit
