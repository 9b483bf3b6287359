"""Whether the object climbs along the axis while it turns, as in a helical scan.

The sum of each detector row hardly changes as an object turns. If that profile slides steadily from view to view, a
climb is suspected. The coarse fit then tries it. Where no image explains the views, it tries some others too.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.check import only_eases_another_cause
from napari_doublemodel.calibrate.coarse_fit import UNEXPLAINED, CoarseFit, FitResult
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import helps, refine

# A climb of less than this share of the detector's height is a drift, which aligning the views corrects.
_LEAST_CLIMB = 0.15
# A suspected climb is rough, so these multiples of it are tried.
_MULTIPLES = (0.4, 0.7, 0.85, 1.0, 1.15, 1.3, 1.5)
# These shares of the height are tried, up and down, where the profiles show nothing.
_USUAL_CLIMBS = (0.25, 0.45, 0.7, 1.0)
# The largest slide from one view to the next, as a share of the height, and the steps in which it is sought.
_LONGEST_SLIDE = 0.25
_STEP_ROWS = 0.1


def _climb_of_profiles(views: F32, times: Array) -> float:
    """The steady climb, in rows from the first view to the last, that best lays each profile on the next."""
    order = np.argsort(times)
    slopes = gaussian_filter1d(views[order].sum(axis=2, dtype=np.float64), 1, axis=1, order=1, mode="nearest")
    waits = np.diff(times[order])
    rows = np.arange(views.shape[1])

    def mismatch(climb_rows: float) -> float:
        moved = [
            np.interp(rows - climb_rows * wait, rows, slope, left=np.nan, right=np.nan)
            for slope, wait in zip(slopes, waits, strict=False)
        ]
        return float(np.nanmean(np.square(moved - slopes[1:])))

    longest = _LONGEST_SLIDE * rows.size
    return float(min(np.arange(-longest, longest, _STEP_ROWS) / waits.max(), key=mismatch))


def find_climb_rows(views: F32, numbers: Array, pose: Pose, object_width: float) -> Job[float | None]:
    """How many rows the object moves down during the scan. None where it stays at one height.

    `views` are line integrals [view, row, column], and `numbers` are their places in the file.
    """
    times = (numbers - numbers.min()) / np.ptp(numbers)
    n_rows = views.shape[1]
    fit = CoarseFit(views, object_width)
    level = fit.solve(pose)

    def climbing(rows: float) -> FitResult:
        return fit.solve(replace(pose, lifts=(times - 0.5) * rows * pose.pixel_aspect))

    suspects = [each for each in [_climb_of_profiles(views, times)] if abs(each) >= _LEAST_CLIMB * n_rows]
    if fit.beyond_noise(level) > UNEXPLAINED / 2:
        suspects += [sign * share * n_rows for share in _USUAL_CLIMBS for sign in (1, -1)]
    trials = {rows: climbing(rows) for rows in suspects}
    if not any(trial.misfit < level.misfit for trial in trials.values()):
        return None
    # The axis was found in one row, which a climb would have spoilt.
    level = (yield from refine(fit, level, ["axis_column"])).result
    likeliest = {}
    for rows in sorted(trials, key=lambda rows: trials[rows].misfit)[:2]:
        likeliest[rows] = (yield from refine(fit, trials[rows], ["axis_column"])).result
    roughly = min(likeliest, key=lambda rows: likeliest[rows].misfit)
    pose = likeliest[roughly].pose
    trials = {roughly * multiple: climbing(roughly * multiple) for multiple in _MULTIPLES}
    best_rows = min(trials, key=lambda rows: trials[rows].misfit)
    before, after = (fit.patient().solve(each.pose) for each in (level, trials[best_rows]))
    is_confirmed = helps(before.misfit, after.misfit) and not only_eases_another_cause(fit, before, after)
    return best_rows if is_confirmed and abs(best_rows) >= _LEAST_CLIMB * n_rows else None
