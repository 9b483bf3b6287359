"""Whether the rotation axis lies along the columns of the views, or along their rows.

The views are line integrals, [view, row, column], with an axis that should be upright.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.calibrate.arcs import scale_for_arc, try_scales
from napari_doublemodel.calibrate.coarse_fit import CoarseFit, best_of
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import helps
from napari_doublemodel.preprocess.noise import MIN_SNR

# The arcs that are tried besides the given one, since wrong angles must not decide this.
_USUAL_ARCS_DEG = (180, 360)
_USUAL_FAN_DEG = 10.0


def moves_along_the_axis(views: F32) -> bool:
    """A turning object moves across the axis. If its row sums change far more than its column sums, that is upward."""
    views = views - views.mean(axis=(1, 2), keepdims=True)
    views -= views.mean(axis=0)
    moving = gaussian_filter(views, (0, 1, 1))
    # Noise changes both ways alike. Smoothing by one pixel leaves this much of its variance along a line.
    noise_variance = np.var(np.diff(views, n=2, axis=2)) / 6 / (2 * math.sqrt(math.pi))

    def change_of_means(axis: int) -> float:
        chance = noise_variance / moving.shape[axis]
        return float(max(np.var(moving.mean(axis=axis)) - chance, chance, 1e-30))

    return change_of_means(axis=2) > MIN_SNR * change_of_means(axis=1)


def _least_misfit(views: F32, angles_deg: F64) -> float:
    """Under the given angles or the usual ones, and a parallel beam or a usual cone."""
    _, n_rows, n_columns = views.shape
    fit = CoarseFit(views)
    summed = views.mean(axis=1)
    pose = Pose(angles_deg, (n_columns - 1) / 2, 0.0, central_row=(n_rows - 1) / 2)
    scales = [1.0, *(scale_for_arc(pose, len(views) - 1, arc) for arc in _USUAL_ARCS_DEG)]
    best = finish(try_scales(fit, summed, pose, scales, with_axis=True))[0]
    cone = replace(best.pose, inverse_distance=math.tan(math.radians(_USUAL_FAN_DEG)) / (n_columns / 2))
    return best_of([best, fit.solve(cone), fit.solve(cone.reversed())]).misfit


def fits_better_turned(views: F32, angles_deg: F64) -> bool:
    """Whether an axis along the rows explains the views clearly better.

    Both ways get the very same trial, so the turned views can never ask to be turned back.
    """
    views = views - np.percentile(views, 1).astype(np.float32)
    turned = np.ascontiguousarray(views.swapaxes(1, 2))
    return helps(_least_misfit(views, angles_deg), _least_misfit(turned, angles_deg))
