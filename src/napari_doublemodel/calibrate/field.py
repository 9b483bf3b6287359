"""An object whose shadow runs off the detector.

In a *half acquisition* the axis is near one edge, so each view shows a part, and a full turn shows all. In a
*truncated* scan the object is wider than the field of view.
"""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.preprocess.noise import sample_views
from napari_doublemodel.scan.angles import is_full_turn
from napari_doublemodel.scan.geometry import Geometry, column_mm, column_positions_mm, unbinned

# The object's width over the field's. Too little leaves a bright rim, and too much lets the values inside sag.
_LEAST_WIDTH = 1.2
_MOST_WIDTH = 2.5
# The estimate is rough, and erring wide costs less.
_WIDTH_MARGIN = 1.12
# An axis this far from the middle, as a share of the detector, was put there on purpose.
_OFF_CENTRE = 0.08


def _estimate_width(sinogram: F32, geometry: Geometry) -> float:
    """The object's width over the field's, if it were a uniform disc, whose squared shadow falls
    with distance squared."""
    distances = np.abs(column_positions_mm(geometry))
    distances = distances / distances.max()
    deep_views = np.maximum(np.quantile(sample_views(sinogram), 0.9, axis=0), 0)
    outer = distances > 0.4
    slope, at_axis = np.polyfit(distances[outer] ** 2, deep_views[outer] ** 2, 1)
    if not slope < 0 < at_axis:
        return _MOST_WIDTH
    return float(np.clip(_WIDTH_MARGIN * np.sqrt(at_axis / -slope), _LEAST_WIDTH, _MOST_WIDTH))


def with_field(sinogram: F32, geometry: Geometry, covered: tuple[bool, bool]) -> Geometry:
    """The geometry with its `field_px` and `object_px`. `covered` is what `covered_sides` says."""
    n_columns = sinogram.shape[1]
    offset = unbinned(geometry).offset_px
    near_covered, far_covered = covered[::-1] if offset > 0 else covered
    off_centre = abs(offset) > _OFF_CENTRE * n_columns or (not far_covered and abs(offset) * geometry.binning >= 1)
    is_half_acquisition = near_covered and is_full_turn(geometry.angles_deg) and off_centre
    is_truncated = far_covered or (near_covered and not is_half_acquisition)

    swept_px = (n_columns + 2 * abs(offset)) * geometry.binning
    field_px = round(swept_px) if is_half_acquisition else None
    object_px = round((swept_px - geometry.binning) * _estimate_width(sinogram, geometry)) if is_truncated else None
    return replace(geometry, field_px=field_px, object_px=object_px)


def object_width_of(geometry: Geometry) -> float:
    """The object's width over that of the field of view, and at least 1."""
    swept_px = 2 * np.abs(column_positions_mm(geometry)).max() / column_mm(geometry) * geometry.binning
    return max(1.0, float((geometry.object_px or 0) / swept_px))
