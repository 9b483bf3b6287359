"""Which axis of an array is which. The result is always [view, column] or [view, row, column], with an upright axis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import AmbiguousError, InputError
from napari_doublemodel.base.limits import MAX_BINS, MAX_VIEWS, require_memory
from napari_doublemodel.read.lazy import COLOUR_NOTE
from napari_doublemodel.scan.angles import ROUNDING_DEG
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, permuted

SWAP_OPTION = "Swap axes (--transpose or --no-transpose)"


@dataclass(frozen=True)
class AxisOrder:
    """What was done to a file's array, in this order."""

    views_last: bool = False
    """The last axis was moved to the front."""
    swapped: bool = False
    """The first two axes were swapped."""
    horizontal: bool = False
    """The rotation axis is horizontal, so each view's columns serve as its rows."""


def real_values(part: Any) -> Array:
    """Part of a scan as an array. Refuses values that are not real numbers."""
    values = np.asarray(part)
    if values.dtype.kind not in "fiu":
        raise InputError(f"A scan holds real numbers, not values of type {values.dtype}. Open the measured data.")
    return values


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse an array that cannot be a scan."""
    if len(shape) == 3 and shape[2] in (3, 4):
        raise InputError(
            f"This is a colour picture of shape {shape} (a photograph, perhaps?), not a sinogram. "
            "Open the measured grey values."
        )
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(
            f"A scan is a 2D sinogram or a 3D stack of views, not an array of shape {shape}. "
            "Check that this is the right file, and that it was saved whole."
        )
    if len(shape) == 2 and 1 in shape:
        raise InputError(f"An array of shape {shape} is only one view. Open a sinogram with two or more views.")
    if max(shape) > MAX_VIEWS:
        raise InputError(
            f"An array of shape {shape} is over the limits of {MAX_VIEWS} views and {MAX_BINS} detector pixels. "
            "Crop or bin it first."
        )
    require_memory(48 * max(shape[:-1]) * shape[-1], f"One slice of an array of shape {shape}", "Crop or bin it first.")


def _makes_a_turn(count: int, raw: RawScan) -> bool:
    """Whether so many views, at the scan's step, make a half or a full turn."""
    if raw.angle_steps_deg is None:
        return False
    step_deg = max(abs(raw.angle_steps_deg[1]), 1e-9)
    slack = 0.5 + ROUNDING_DEG / step_deg
    return any(-slack < count - turn_deg / step_deg < 1 + slack for turn_deg in (180, 360))


def _views_are_last(raw: RawScan) -> bool:
    shape = raw.data.shape
    if raw.ordered or len(shape) < 3:
        return False
    if raw.angles is not None:
        return [raw.angles.size == count for count in shape] == [False, False, True]
    if [_makes_a_turn(count, raw) for count in shape] != [False, False, True]:
        return False
    # A short scan may be as wide as a turn has steps. Views all hold about the same, and columns do not.
    middle = shape[1] // 2
    cut = np.nan_to_num(real_values(raw.data[:, middle : middle + 1, :]).astype(np.float64))[:, 0]
    return bool(cut.mean(axis=0).std() < cut.mean(axis=1).std())


def _may_be_swapped(raw: RawScan) -> bool:
    first, second = raw.data.shape[:2]
    if len(raw.data.shape) == 3:
        return first == second or (_makes_a_turn(second, raw) and not _makes_a_turn(first, raw))
    # Every view sums to nearly the same, and detector columns do not.
    values = real_values(raw.data[:, :]).astype(np.float64)
    values = np.where(np.isfinite(values), values, 0)
    ratio = 1 if first == second else 4
    return bool(values.mean(axis=1).std() > ratio * values.mean(axis=0).std())


def _is_swapped(raw: RawScan, warnings: list[str]) -> bool:
    if raw.ordered:
        return False
    shape = raw.data.shape
    first, second = shape[:2]
    if raw.angles is not None and first != second:
        return raw.angles.size == second
    if raw.angle_steps_deg is not None:
        step_deg = abs(raw.angle_steps_deg[1])
        only_second_fits_a_turn = first * step_deg > 361 + step_deg >= second * step_deg > 0
        if only_second_fits_a_turn and step_deg < 60 and _makes_a_turn(second, raw):
            return True
    both = f"The array has shape {shape}, and swapped it would be {(second, first, *shape[2:])}"
    if _may_be_swapped(raw):
        doubt = " It is in colour: is it a photograph, and no scan?" if COLOUR_NOTE in raw.notes else ""
        raise AmbiguousError(f"{both}; its views may lie along the second axis. Say which with {SWAP_OPTION}.{doubt}")
    if first == second:
        warnings.append(f"{both}. Rows were taken as views, which fits the data; to change it, use {SWAP_OPTION}.")
    return False


def _with_upright_axis(raw: RawScan, options: ScanOptions) -> RawScan:
    flats, darks = (None if frames is None else permuted(frames, (0, 2, 1)) for frames in (raw.flats, raw.darks))
    # The picture may have been turned either way, so the file no longer says which way the object turned.
    is_fan = options.source_origin_mm or raw.source_origin_mm or options.half_fan_deg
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
        likely_reversed=bool(raw.likely_reversed) if is_fan else raw.likely_reversed,
        whole_views=not isinstance(raw.data, np.ndarray),
    )


def order_axes(raw: RawScan, options: ScanOptions, notes: list[str], warnings: list[str]) -> tuple[RawScan, AxisOrder]:
    """The scan with its arrays in our order, and what that took. Hardly any data are read."""
    n_axes = len(raw.data.shape)
    views_last = options.transpose is None and _views_are_last(raw)
    if views_last:
        notes.append("The views lie along the array's last axis, as their number shows.")
        raw = replace(raw, data=permuted(raw.data, (2, 0, 1)), ordered=True, whole_views=True)
    swapped = _is_swapped(raw, warnings) if options.transpose is None else options.transpose
    if swapped:
        notes.append("The first two axes were swapped.")
        raw = replace(raw, data=permuted(raw.data, (1, 0, 2)[:n_axes]))
    horizontal = n_axes == 3 and (options.axis or raw.axis) == "horizontal"
    if horizontal:
        notes.append(
            "The rotation axis is horizontal, so the views' columns serve as rows. A volume begins with the "
            "last column."
        )
        raw = _with_upright_axis(raw, options)
    return raw, AxisOrder(views_last, swapped, horizontal)
