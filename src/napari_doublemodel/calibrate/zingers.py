"""Deciding which spikes are zingers. Those that might be part of the object are repaired only if that fits better."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_dilation

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.pose import Pose
from napari_doublemodel.calibrate.refine import helps
from napari_doublemodel.preprocess.noise import noise_sigma
from napari_doublemodel.preprocess.pixels import fill_pixels
from napari_doublemodel.preprocess.zingers import find_spikes


@dataclass(frozen=True)
class Zingers:
    """The kinds of spike that are repaired in every row, and what was found in the row that decided."""

    kinds: tuple[str, ...] = ()
    count: int = 0
    notable: bool = False
    """Whether they would have shown in the image."""


def _repair_helps(sinogram: F32, spikes: Mask, pose: Pose, object_width: float) -> bool:
    """A spike that is part of the object adds to a blurred view just what the other views expect."""
    fit = CoarseFit(sinogram, object_width)
    blurred_spikes, _ = fit.blur(np.where(spikes, fit.peak, 0))
    near = binary_dilation(blurred_spikes > blurred_spikes.max(axis=2, keepdims=True) / 2, np.ones((1, 1, 3), bool))

    def misfit_near(fit: CoarseFit) -> float:
        predicted, measured = fit.predicted_and_measured(fit.solve(pose))
        return float(np.sqrt(np.mean(np.square((predicted - measured)[near]))))

    repaired = CoarseFit(fill_pixels(sinogram, spikes), object_width)
    return helps(misfit_near(fit), misfit_near(repaired)) and helps(
        misfit_near(fit.patient()), misfit_near(repaired.patient())
    )


def find_zingers(sinogram: F32, pose: Pose, object_width: float) -> tuple[F32, Zingers]:
    """The repaired sinogram, and the decision."""
    spikes = find_spikes(sinogram)
    kinds = ["impossible"]
    bad = spikes["impossible"]
    repaired = fill_pixels(sinogram, bad) if bad.any() else sinogram
    for kind in ("bright", "dark"):
        doubtful = spikes[kind] & ~bad
        if doubtful.any():
            is_zingers = _repair_helps(repaired, doubtful, pose, object_width)
        else:
            # Where only sure ones are seen, other rows may have some within the shadow.
            is_zingers = kind == "bright" and bool(bad.any())
        if is_zingers:
            kinds.append(kind)
            bad = bad | doubtful
            repaired = fill_pixels(sinogram, bad)
    if not bad.any():
        return repaired, Zingers(tuple(kinds))

    heights = np.abs(sinogram - repaired)[bad]
    one_is_high = heights.max() > np.ptp(repaired) / 3
    add_to_noise = np.square(heights).sum() > noise_sigma(sinogram) ** 2 * sinogram.size / 5
    return repaired, Zingers(tuple(kinds), int(bad.sum()), bool(one_is_high or add_to_noise))
