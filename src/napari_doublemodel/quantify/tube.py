"""The commonest holder is a tube: a round wall of one thickness, with air between it and most of the sample."""

import math

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F64, Mask

# A wall is solid nearly all the way round, and takes at most this share of the radius.
_ALL_ROUND = 0.9
_THICKEST = 0.3
# Just inside it there is at most this share of the solid that there is further in.
_GAP = 0.35
_LEAST_CONTENTS = 0.05


def _depths_px(outer: Mask) -> tuple[F64, float] | None:
    """How far each pixel lies within the mask's circle, and that circle's radius. None if the mask is not round."""
    if not outer.any():
        return None
    radius_px = math.sqrt(np.count_nonzero(outer) / math.pi)
    row, column = ndimage.center_of_mass(outer)
    rows, columns = np.ogrid[: len(outer), : len(outer)]
    depths_px = radius_px - np.hypot(rows - row, columns - column)
    off_px = np.count_nonzero(outer != (depths_px > 0)) / (2 * math.pi * radius_px)
    return (depths_px, radius_px) if off_px < max(0.6, 0.01 * radius_px) else None


def wall_of_tube(solid: Mask, outer: Mask) -> float | None:
    """Its thickness in pixels, or None if there is no tube. `outer` is the solid with its holes filled."""
    if (circle := _depths_px(outer)) is None:
        return None
    depths_px, radius_px = circle
    rings = depths_px[depths_px > 0].astype(int)
    areas = np.bincount(rings)
    shares = np.bincount(rings, solid[depths_px > 0]) / np.maximum(areas, 1)
    wall_px = 1 + int(np.argmax(shares[1:] < _ALL_ROUND)) if shares.size > 1 else 0
    if not 2 <= wall_px <= _THICKEST * radius_px or shares[wall_px] >= _ALL_ROUND:
        return None
    inner = (wall_px + len(shares)) // 2 - round(0.2 * radius_px)
    contents = np.average(shares[inner:], weights=areas[inner:])
    has_gap = contents > _LEAST_CONTENTS and shares[wall_px : wall_px + 3].min() < _GAP * contents
    return float(wall_px) if has_gap else None


def inside_tube(outer: Mask, wall_px: float) -> Mask:
    """All of a slice that the tube does not reach."""
    circle = _depths_px(outer)
    return np.ones_like(outer) if circle is None else np.asarray(circle[0] > wall_px + 2)
