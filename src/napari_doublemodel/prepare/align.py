"""Moving each view to where the other views say it belongs (projection matching)."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.prepare.coarse import quick_solve, thinned
from napari_doublemodel.prepare.jitter import jumps, shifted
from napari_doublemodel.scan.geometry import Geometry, make_grid

# About so many columns place a view to a tenth of a pixel. The relative alpha hardly matters.
_COLUMNS, _ALPHA = 192, 0.1
# The image is solved once, and then follows the views with a few iterations in each round.
_FIRST_ITERATIONS, _ROUNDS, _ITERATIONS = 12, 20, 3
# A slow drift is partly absorbed by the image, and comes out sooner if each move keeps some of the last.
_MOMENTUM = 0.5
# The blur hides square pixels, and a slope predicts no further than this move.
_BLUR_PX, _MOST_MOVE_PX = 0.7, 1.0
# A row shows enough of the object from this share of another's mean.
_ENOUGH = 0.25


def guiding_row(sinogram: F32, central: F32 | None) -> F32:
    """Only a cone's central row is a fan's sinogram, so that one guides, unless it misses the object."""
    return central if central is not None and central.mean() > _ENOUGH * sinogram.mean() else sinogram


def find_shifts(sinogram: F32, geometry: Geometry) -> F64:
    """How far each view lies from its place, in columns."""
    if not sinogram.max() > 0:
        return np.zeros(len(sinogram))
    data, coarse = thinned(sinogram, geometry, _COLUMNS, len(sinogram))
    # Part of an object has no steady centre of mass.
    whole = geometry.object_px is None and geometry.field_px is None
    shifts = jumps(sinogram, geometry)[0] / coarse.binning if whole else np.zeros(len(data))
    move, solver = np.zeros(len(data)), None
    for _ in range(_ROUNDS):
        moved, iterations = shifted(data, shifts), _ITERATIONS if solver else _FIRST_ITERATIONS
        solver = quick_solve(moved, coarse, make_grid(coarse), _ALPHA, iterations, after=solver)
        fitted = solver.fitted.astype(np.float64)
        slope, miss = gaussian_filter1d(fitted, _BLUR_PX, order=1), gaussian_filter1d(fitted - moved, _BLUR_PX)
        step = (slope * miss).sum(axis=1) / np.maximum((slope * slope).sum(axis=1), np.finfo(float).tiny)
        move = _MOMENTUM * move + np.clip(step, -_MOST_MOVE_PX, _MOST_MOVE_PX)
        shifts = shifts + move
    # A constant is the axis's offset, and one wave to the turn is the object's place: neither is ours to change.
    angles_rad = np.deg2rad(geometry.angles_deg)
    unseen = np.column_stack([np.ones(len(data)), np.cos(angles_rad), np.sin(angles_rad)])
    return np.asarray(coarse.binning * (shifts - unseen @ np.linalg.lstsq(unseen, shifts, rcond=1e-6)[0]))
