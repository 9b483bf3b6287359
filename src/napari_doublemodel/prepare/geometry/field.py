"""An object that runs off the detector: a half acquisition, or one wider than the field."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.prepare.evidence.noise import some
from napari_doublemodel.scan.geometry import Geometry, arc_deg, column_mm, positions_mm, unbinned

# The object's width over the field's. Too little leaves a bright rim, and too much lets the level inside sag.
_LEAST_WIDTH = 1.2
_MOST_WIDTH = 2.5
# The estimate is rough, and erring wide costs less.
_ROOM = 1.12
# An axis this far from the middle, as a share of the detector, was put there on purpose.
_OFF_CENTRE = 0.08


def _object_over_field(sinogram: F32, geometry: Geometry) -> float:
    """Continue the deeper views outward as the shadow of a uniform disc, whose square falls with distance squared."""
    at = np.abs(positions_mm(geometry))
    at = at / at.max()
    profile = np.maximum(np.quantile(some(sinogram), 0.9, axis=0), 0)
    slope, top = np.polyfit(at[at > 0.4] ** 2, profile[at > 0.4] ** 2, 1)
    return float(np.clip(_ROOM * np.sqrt(top / -slope) if slope < 0 < top else np.inf, _LEAST_WIDTH, _MOST_WIDTH))


def with_field(sinogram: F32, geometry: Geometry, covered: tuple[bool, bool]) -> Geometry:
    """The geometry with the widths that its grid must have."""
    aside = unbinned(geometry).offset_px
    columns = sinogram.shape[1]
    near, far = covered[::-1] if aside > 0 else covered
    off_centre = abs(aside) > _OFF_CENTRE * columns or (not far and abs(aside) * geometry.binning >= 1)
    half = near and arc_deg(geometry.angles_deg) == 360 and off_centre
    reach_px = (columns + 2 * abs(aside)) * geometry.binning
    wide_px = (
        (reach_px - geometry.binning) * _object_over_field(sinogram, geometry) if far or (near and not half) else 0
    )
    return replace(geometry, field_px=round(reach_px) if half else None, object_px=round(wide_px) or None)


def width_of(geometry: Geometry) -> float:
    """The object's width over that of the field in view, and at least 1."""
    reach_px = 2 * np.abs(positions_mm(geometry)).max() / column_mm(geometry) * geometry.binning
    return max(1.0, float((geometry.object_px or 0) / reach_px))
