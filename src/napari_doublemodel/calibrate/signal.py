"""Trials for signals that are not attenuation: signed ones, emission, and values that were taken for the wrong kind."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32, norm
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.coarse_fit import UNEXPLAINED, WIDE_OBJECT, CoarseFit, FitResult, best_of
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import misfit_ratio, refine

# The strengths of self-absorption to start from. Its sign depends on the side that the detector is on.
_ABSORPTIONS = (-1.5, 1.5)


def explains_instead(fit: CoarseFit, trial: FitResult, usual: FitResult) -> bool:
    """Whether a trial explains the data, and leaves less than half of what the usual model does."""
    return fit.beyond_noise(trial) < UNEXPLAINED and misfit_ratio(usual.misfit, trial.misfit) < 0.5


def fit_self_absorption(fit: CoarseFit, pose: Pose) -> Job[FitResult]:
    """The best fit in which matter near the detector counts more than matter far from it."""
    start = best_of(fit.solve(replace(pose, self_absorption=each)) for each in _ABSORPTIONS)
    return (yield from refine(fit, start, ["self_absorption"], 3)).result


def _share_of_motion_left(sinogram: F32, pose: Pose, object_width: float) -> float:
    """The misfit as a share of what changes from view to view, which unlike the data's norm ignores an offset."""
    fit = CoarseFit(sinogram, object_width).patient()
    blurred, _ = fit.blur(sinogram[fit.views])
    motion = FitResult(pose, np.zeros(0, np.float32), blurred / np.float32(norm(blurred) or 1)).misfit
    return fit.solve(pose).misfit / (motion or 1)


def fits_better_as(other: F32, sinogram: F32, pose: Pose, object_width: float) -> bool:
    """Whether the `other` reading of the same values leaves less than half the misfit that the sinogram does."""
    # Data of the other kind are taken to overflow the detector.
    widths = (object_width, max(object_width, WIDE_OBJECT))
    as_other, as_it_is = (
        min(_share_of_motion_left(each, pose, width) for width in widths) for each in (other, sinogram)
    )
    return as_other < as_it_is / 2
