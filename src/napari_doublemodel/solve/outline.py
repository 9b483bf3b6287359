"""A guess at a part's convex outline in the directions that a short arc does not see.

Each end of a shadow is a line that touches the part. With its normal at the angle phi, it is h(phi) from the axis, and
h is the outline's support function. The outline's radius of curvature is h + h''. So the Fourier series of h that

    minimises  mean (h - measured)² + stiffness sum k² (k² - 1)² |h_k|²

is the outline whose curvature changes least. The stiffest one that fits the shadows is taken. It is a circle only where
the shadows say so, and it is only one of the starts that `solve.shape` tries.
"""

from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.scan.geometry import Geometry, column_positions_mm
from napari_doublemodel.scan.grid import Grid

SHADOW_LEVEL = 0.07
"""A shadow ends at this share of the deepest one."""
_ORDERS = np.arange(1, 9)
_STIFFNESSES = (1e-3, 1e-4, 1e-5, 1e-6)
# An outline fits if it misses the shadows by this share of the grid, or by little more than the most supple one does.
_TOLERANCE = 6e-4
_OVER_THE_LEAST = 1.5
# The outline is drawn as a polygon with so many sides.
_SIDES = 90


class Outline(NamedTuple):
    """On a grid."""

    depth_px: F32
    """[y, x]: how far each pixel lies inside it. That is negative outside."""
    is_smooth: bool
    """Whether its curvature is the same in all that the shadows show. Only then can it be trusted beyond them."""


def _tangents(sinogram: Array, geometry: Geometry) -> tuple[F64, F64] | None:
    """phi in radians and h for both ends of each view's shadow. None unless every view holds a whole shadow."""
    level = SHADOW_LEVEL * sinogram.max()
    is_shaded = sinogram > level
    if not is_shaded.any(axis=1).all() or is_shaded[:, [0, -1]].any():
        return None
    views = np.arange(len(sinogram))
    columns = np.arange(sinogram.shape[1])
    first = is_shaded.argmax(axis=1)
    last = columns[-1] - is_shaded[:, ::-1].argmax(axis=1)
    normals_rad, distances_mm = [], []
    for end, outward in ((first, -1), (last, 1)):
        inner, outer = sinogram[views, end], sinogram[views, end + outward]
        crossing = end + outward * (inner - level) / (inner - outer)
        across_mm = np.interp(crossing, columns, column_positions_mm(geometry))
        fan_rad = np.arctan(across_mm / (geometry.source_origin_mm or np.inf))
        normals_rad.append(np.radians(geometry.angles_deg) - fan_rad + (np.pi if outward < 0 else 0))
        distances_mm.append(outward * across_mm * np.cos(fan_rad))
    return np.concatenate(normals_rad), np.concatenate(distances_mm)


def _harmonics(angles_rad: F64) -> F64:
    """[angle, term]: one, the cosines and the sines."""
    phases = angles_rad[:, None] * _ORDERS
    return np.hstack([np.ones((len(phases), 1)), np.cos(phases), np.sin(phases)])


def _smoothest_fit(normals_rad: F64, distances_px: F64, tolerance_px: float) -> tuple[F64, bool]:
    """The Fourier coefficients of h, and whether even the stiffest outline fits within the tolerance."""
    terms = _harmonics(normals_rad)
    roughness = np.diag([0, *np.tile(_ORDERS**2 * (_ORDERS**2 - 1) ** 2, 2)])
    fits = [
        np.linalg.lstsq(terms.T @ terms + len(terms) * stiffness * roughness, terms.T @ distances_px, rcond=None)[0]
        for stiffness in _STIFFNESSES
    ]
    misses_px = [np.sqrt(np.mean((terms @ fit - distances_px) ** 2)) for fit in fits]
    most_px = max(tolerance_px, _OVER_THE_LEAST * misses_px[-1])
    chosen = next(fit for fit, miss_px in zip(fits, misses_px, strict=True) if miss_px <= most_px)
    return chosen, bool(misses_px[0] <= tolerance_px)


def outline_of(sinogram: Array, geometry: Geometry, grid: Grid) -> Outline | None:
    """None where the shadows are not whole."""
    if (tangents := _tangents(sinogram, geometry)) is None:
        return None
    normals_rad, distances_mm = tangents
    coefficients, is_smooth = _smoothest_fit(normals_rad, distances_mm / grid.pixel_mm, _TOLERANCE * grid.size)
    right_px, down_px = (each / grid.pixel_mm for each in grid.positions_mm())
    if geometry.mirrored:
        right_px = -right_px
    sides_rad = np.arange(_SIDES, dtype=np.float64) * 2 * np.pi / _SIDES
    depth_px = np.full((grid.size, grid.size), np.inf)
    for side_rad, distance_px in zip(sides_rad, _harmonics(sides_rad) @ coefficients, strict=True):
        depth_px = np.minimum(depth_px, distance_px - right_px * np.cos(side_rad) + down_px * np.sin(side_rad))
    return Outline(depth_px.astype(np.float32), is_smooth)
