"""A geometry as vectors, so that every back end traces the same rays."""

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.scan.geometry import (
    SAME_ANGLE_DEG,
    Geometry,
    Grid,
    column_mm,
    magnification,
    positions_mm,
)

# A ray that runs exactly along a pixel edge would fall to either side by rounding.
_NUDGE_PX = 1e-3


def view_vectors(geometry: Geometry, grid: Grid, angles_deg: F64) -> F64:
    """ASTRA's rows of (source or ray direction, detector centre, detector step), in grid pixels."""
    angles_rad = np.deg2rad(angles_deg)
    along = np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=1)
    to_source = np.stack([along[:, 1], -along[:, 0]], axis=1)
    on_axis = np.abs((angles_deg + 45) % 90 - 45) < 2 * SAME_ANGLE_DEG
    shift = positions_mm(geometry).mean() / grid.pixel_mm + _NUDGE_PX * on_axis[:, None]
    zoom = magnification(geometry)
    source = to_source * (geometry.source_origin_mm or grid.pixel_mm) / grid.pixel_mm
    centre = zoom * shift * along + (1 - zoom) * source
    return np.hstack([source, centre, along * zoom * column_mm(geometry) / grid.pixel_mm])


def steep_rays(geometry: Geometry, grid: Grid, angles_deg: F64) -> tuple[F64, Mask, F32]:
    """The kernel's table of rays, which were turned a quarter to make them steep, and mm per row."""
    vectors = view_vectors(geometry, grid, angles_deg)
    source, centre, step = (vectors[:, k, None] + 1j * vectors[:, k + 1, None] for k in (0, 2, 4))
    columns = geometry.shape[1]
    point = centre + step * (np.arange(columns) - (columns - 1) / 2)
    direction = source - point if geometry.beam == "fan" else np.broadcast_to(source, point.shape)
    flat = np.abs(direction.real) > np.abs(direction.imag)
    turn = np.where(flat, -1j, 1)
    point = point * turn
    direction = direction * turn
    slope = -direction.real / direction.imag
    middle = point.real + slope * (point.imag - (grid.size - 1) / 2) + grid.size / 2 + 1
    rays = np.stack([middle - np.abs(slope) / 2, slope, 1 / np.maximum(np.abs(slope), 1e-9)], axis=-1)
    return rays, flat, (np.hypot(1, slope) * grid.pixel_mm).astype(np.float32)
