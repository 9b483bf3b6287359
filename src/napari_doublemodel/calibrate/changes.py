"""Finding the view from which on the sample is no longer the same."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.calibrate.check import GeometryCheck
from napari_doublemodel.calibrate.coarse_fit import CoarseFit, FitResult
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import MISFIT_FLOOR

# A change makes the residual jump by this many times its usual step from view to view.
_JUMP = 3.0
_OVER_NEIGHBOURS = 1.7
# The changed views miss the image of the others by this many times the usual misfit.
_FAR_OFF = 3.0
_LEAST_VIEWS = 3
# With a larger share of the views, it is not clear which of the two samples is the changed one.
_MOST_SHARE = 0.4
_LEAST_SCAN_VIEWS = 24


def _residuals(fit: CoarseFit, result: FitResult, pose: Pose, sinogram: F32) -> F32:
    """[view, cell], for every view of the pose."""
    predicted, measured = fit.predicted_and_measured(replace(result, pose=pose), sinogram)
    residuals = (measured - predicted)[:, 0]
    return np.asarray(residuals - residuals.mean(axis=1, keepdims=True))


def _is_changed(check: GeometryCheck, sinogram: F32, changed: range) -> bool:
    """Whether the image of the other views misses all of these, and abruptly.

    Any image misses views that it was not given, but only little by little from the last one that it was.
    """
    pose = check.given
    others = np.setdiff1d(np.arange(len(sinogram)), changed)
    fit = CoarseFit(sinogram[others], check.fit.object_width).patient()
    result = fit.solve(replace(pose, angles_deg=pose.angles_deg[others]))
    if fit.is_unexplained(result):
        return False  # the given geometry is wrong too, and must be corrected first
    residuals = _residuals(fit, result, pose, sinogram)
    misfits = (residuals - np.median(residuals[others], axis=0)).std(axis=1)

    inside, outside = (changed[-1], changed.stop) if changed.start == 0 else (changed.start, changed.start - 1)
    far_off = _FAR_OFF * max(float(np.median(misfits[others])), MISFIT_FLOOR / 2)
    is_abrupt = misfits[inside] > max(far_off, _FAR_OFF * misfits[outside] / 1.5)
    return bool(is_abrupt and np.quantile(misfits[changed], 0.2) > max(far_off, misfits[inside] / 2))


def changed_views(check: GeometryCheck, sinogram: F32) -> range | None:
    """The shorter run of views, by angle, that shows another sample than the rest does. None where there is none."""
    n_views = len(sinogram)
    if n_views < _LEAST_SCAN_VIEWS or check.result.pose.shifts is not None or not check.fit.nonnegative:
        return None
    steps = np.diff(_residuals(check.fit, check.fit.solve(check.given), check.given, sinogram), axis=0).std(axis=1)
    # A wall that is seen edge-on makes a jump too, but then jumps back at once.
    neighbours = np.maximum(np.append(steps[1:], np.inf), np.append(np.inf, steps[:-1]))
    is_jump = (steps > _JUMP * np.median(steps)) & (steps > _OVER_NEIGHBOURS * neighbours)
    jumps = [int(k) + 1 for k in np.argsort(-steps) if is_jump[k]][:3]
    runs = [range(*sorted(ends)) for ends in combinations(jumps[:2], 2)]
    runs += [min(range(jump, n_views), range(jump), key=len) for jump in jumps]
    plausible = (run for run in runs if _LEAST_VIEWS <= len(run) <= _MOST_SHARE * n_views)
    return next((run for run in plausible if _is_changed(check, sinogram, run)), None)
