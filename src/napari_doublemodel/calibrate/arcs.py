"""Trying other arcs for evenly spaced views. `n_steps` always counts the steps from the first view to the last."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.calibrate.alignment import centres_of_mass, fourier_basis
from napari_doublemodel.calibrate.coarse_fit import CoarseFit, FitResult
from napari_doublemodel.calibrate.pose import Pose

# On a shorter arc, the centre of mass cannot tell the axis from the object's place.
_LEAST_ARC_RAD = 2


def scale_for_arc(pose: Pose, n_steps: float, arc: float) -> float:
    """The angle scale with which the views cover `arc` degrees, counting one step for the last of them."""
    return arc * n_steps / (n_steps + 1) / float(np.ptp(pose.angles_deg))


def round_scales(pose: Pose, n_steps: float, error: float) -> list[float]:
    """The angle scales within three `error`s of the pose's that an operator may have chosen, likeliest first."""
    given_step_deg = float(np.ptp(pose.angles_deg)) / n_steps
    step_deg = given_step_deg * pose.angle_scale
    counts = (n_steps + 1, n_steps)  # the last view may stand on the arc's end, or one step short of it
    half_turns = [round(step_deg * count / 180) * 180 / count for count in counts]
    half_turns.sort(key=lambda each: abs(each - step_deg))
    round_steps = [float(f"{step_deg:.1g}"), float(f"{step_deg:.2g}")]
    round_arcs = [round(step_deg * count, -1) / count for count in counts]
    steps_deg = dict.fromkeys([*half_turns, *round_steps, *round_arcs])
    return [each / given_step_deg for each in steps_deg if abs(each - step_deg) < 3 * error * given_step_deg]


def try_scales(
    fit: CoarseFit, sinogram: F32, pose: Pose, scales: Sequence[float], *, with_axis: bool
) -> Job[list[FitResult]]:
    """The fit at each angle scale, best first. `with_axis` takes the axis from the centre of mass for each."""
    centres = centres_of_mass(sinogram) if with_axis and fit.object_width == 1 else None
    results = []
    for count, scale in enumerate(scales):
        yield Progress("Trying other angles", count / len(scales))
        trial = replace(pose, angle_scale=scale)
        if centres is not None and np.ptp(np.deg2rad(trial.scaled_angles_deg)) > _LEAST_ARC_RAD:
            constant = np.linalg.lstsq(fourier_basis(trial.scaled_angles_deg, 1), centres)[0][0]
            trial = replace(trial, axis_column=float(np.clip(constant, 0, sinogram.shape[1] - 1)))
        results.append(fit.solve(trial))
    return sorted(results, key=lambda result: result.misfit)
