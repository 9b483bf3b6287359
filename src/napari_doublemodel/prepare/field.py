"""An object that runs off the detector: a half acquisition, or one wider than the field."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.scan.geometry import Geometry, arc_deg, column_mm, positions_mm
from napari_doublemodel.scan.raw import Report

# The object's width over the field's. Too little leaves a bright rim, and too much lets the level inside sag.
_LEAST_WIDTH, _MOST_WIDTH = 1.2, 2.5
# The estimate is rough, and erring wide costs less.
_ROOM = 1.12
# An axis this far from the middle, as a share of the detector, was put there on purpose.
_OFF_CENTRE = 0.08


def _object_over_field(sinogram: F32, geometry: Geometry) -> float:
    """Continue the deeper views outward as the shadow of a uniform disc, whose square falls with distance squared."""
    at = np.abs(positions_mm(geometry))
    at, profile = at / at.max(), np.maximum(np.quantile(sinogram[:: max(1, len(sinogram) // 90)], 0.9, axis=0), 0)
    slope, top = np.polyfit(at[at > 0.4] ** 2, profile[at > 0.4] ** 2, 1)
    return float(np.clip(_ROOM * np.sqrt(top / -slope) if slope < 0 < top else np.inf, _LEAST_WIDTH, _MOST_WIDTH))


def with_field(sinogram: F32, geometry: Geometry, covered: tuple[bool, bool], report: Report) -> Geometry:
    """The geometry with the widths that its grid must have."""
    near, far = covered[::-1] if geometry.offset_px > 0 else covered
    off_centre = abs(geometry.offset_px) > _OFF_CENTRE * geometry.n_bins
    half = near and arc_deg(geometry.angles_deg) == 360 and (off_centre or (not far and abs(geometry.offset_px) >= 1))
    if half:
        field_px = float(round(geometry.n_bins + 2 * abs(geometry.offset_px)))
        geometry = replace(geometry, field_px=field_px)
        report.found(
            "half-acquisition",
            f"The axis is {geometry.n_bins / 2 - abs(geometry.offset_px):.0f} pixels from the detector's edge, and "
            f"each view shows part of the object (a half acquisition). The grid was widened to {field_px:.0f} pixels.",
        )
    if far or (near and not half):
        reach_px = 2 * np.abs(positions_mm(geometry)).max() / column_mm(geometry) * geometry.binning
        geometry = replace(geometry, object_px=float(round(reach_px * _object_over_field(sinogram, geometry))))
        report.found(
            "truncation",
            "The object is wider than the detector. It is solved on a wider grid, and only the measured field is "
            "shown and scored. Edges there are right, but the absolute level is uncertain.",
        )
    return geometry
