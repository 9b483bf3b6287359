"""Settling the axis and the sense of rotation: typed, from the file, or found."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.prepare.centre import LEAST_ARC_DEG, Axis, is_reversed
from napari_doublemodel.scan.geometry import Geometry, arc_deg, unbinned
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Report


def backward(geometry: Geometry) -> Geometry:
    return replace(geometry, angles_deg=np.subtract(0.0, geometry.angles_deg))


def is_backward(sinogram: F32, geometry: Geometry, raw: RawScan, options: ScanOptions, report: Report) -> bool:
    reverse, note = bool(options.reverse), "The rotation was reversed." if options.reverse else ""
    if options.reverse is None and raw.likely_reversed is not None:
        found = is_reversed(sinogram, unbinned(geometry))
        reverse = raw.likely_reversed if found is None else found
        why = "which the data cannot confirm" if found is None else "as opposite rays show"
        note = f"The rotation is {'' if reverse else 'not '}reversed, {why}."
    report.did("reversed", reverse, note)
    return reverse


def must_be_found(geometry: Geometry, raw: RawScan, options: ScanOptions, report: Report) -> bool:
    """Whether the offset is to come from the data; if not, the report says where it came from."""
    if isinstance(options.offset_px, float) or (options.offset_px is None and raw.offset_px is not None):
        report.did("axis", "file" if options.offset_px is None else "typed")
        return False
    if (arc := arc_deg(geometry.angles_deg)) < LEAST_ARC_DEG:
        report.did("axis", "assumed")
        (report.warnings if options.offset_px == "auto" else report.notes).append(
            f"An arc of {arc:.0f}° is too short to find the axis from, so its offset is taken as "
            f"{geometry.offset_px:g}. Type it if you know it (--offset)."
        )
        return False
    return True


def tell(axis: Axis, geometry: Geometry, report: Report) -> float:
    """Report an axis that was found, and return its offset."""
    column = (geometry.n_bins - 1) / 2 + axis.offset_px
    report.did(
        "axis",
        "found",
        f"The axis was found at column {column:.2f} (offset {axis.offset_px:+.2f} px) from {axis.method}.",
    )
    if axis.doubt:
        report.warnings.append(
            f"The axis offset {axis.offset_px:+.1f} px is doubtful: {axis.doubt}. "
            "Set it by eye in the preview (--offset)."
        )
    return axis.offset_px
