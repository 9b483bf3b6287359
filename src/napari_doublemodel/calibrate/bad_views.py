"""Checking each view against an image that was made from the trusted ones."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import find_objects, label

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.calibrate.check import GeometryCheck
from napari_doublemodel.calibrate.coarse_fit import UNEXPLAINED
from napari_doublemodel.preprocess.bad_views import STILL

# A view is wrong if its misfit is this many times the usual one, and also this share of a view's contrast.
_FAR_OFF = 8.0
_SHARE_OF_CONTRAST = 0.5


def _showing_earlier_angles(predicted: F32, measured: F32, candidates: Mask) -> Mask:
    """The runs of views that end in a candidate which matches an earlier view's prediction far better than its own."""
    stuck = np.zeros(len(measured), bool)
    for view in np.flatnonzero(candidates).tolist():
        earlier = np.arange(max(0, view - len(measured) // 8), view, dtype=int)
        misfits = (predicted[earlier] - measured[view]).std(axis=1)
        if earlier.size and misfits.min() < (predicted[view] - measured[view]).std() / 2.5:
            stuck[earlier[misfits.argmin()] + 1 : view + 1] = True
    return stuck


def _is_stuck_run(sinogram: F32, changes: F64, run: slice, image_agrees: bool) -> bool:
    """A shadow also lingers where it turns. A stuck one differs by noise alone, and then jumps to catch up."""
    differences = sinogram[run.start - 1 : run.stop - 1] - sinogram[run.stop - 1]
    is_noise = differences.std(axis=1) <= np.diff(differences, n=2).std() / 2
    if not np.mean(is_noise) > 0.5:
        return False
    after = changes[run.stop :]
    if after.size < 2:
        return image_agrees
    # Without the image's word, it takes a jump that views which merely jitter do not make.
    ordinary = float(np.median(changes)) if image_agrees else np.percentile(changes[1:], 95)
    return bool(after[0] > 1.5 * max(after[1], ordinary))


def contradicted_views(
    check: GeometryCheck, sinogram: F32, angles_deg: F64, trusted: Mask, blank: Mask
) -> tuple[Mask, Mask]:
    """The views of a sinogram that the image contradicts, and apart from those the stuck ones.

    The `check` was made on the `trusted` views. `blank` are those that seem to show no object.
    """
    fit = check.fit
    result = check.result
    shifts = np.zeros((len(sinogram), 2))
    if result.pose.shifts is not None:
        shifts[trusted] = result.pose.shifts
    of_all_views = replace(result, pose=replace(result.pose, angles_deg=angles_deg, shifts=shifts))
    predicted, measured = (
        each[:, 0] - each.mean(axis=2) for each in fit.predicted_and_measured(of_all_views, sinogram)
    )

    misfits = (predicted - measured).std(axis=1)
    usual_misfit = float(np.median(misfits[trusted]))
    contrasts = predicted.std(axis=1)
    usual_contrast = float(np.median(contrasts))
    # A sheet seen edge-on is hard to predict, but that view has by far the most contrast.
    wrong = (misfits > _FAR_OFF * usual_misfit) & (misfits > _SHARE_OF_CONTRAST * np.maximum(usual_contrast, contrasts))
    masses = sinogram.mean(axis=1)
    wrong |= blank & (masses < np.median(masses) / 2) & (misfits > _SHARE_OF_CONTRAST * usual_contrast)

    stuck = np.zeros(len(sinogram), bool)
    # Among jumps or other misfits, a view may look like another by chance.
    if result.pose.shifts is None and fit.beyond_noise(result) < UNEXPLAINED:
        stuck = _showing_earlier_angles(predicted, measured, misfits > 3 * usual_misfit)

    # The first view of a run is too near its own angle for the image to tell, so views that hardly change count too.
    changes = np.append(np.inf, np.diff(measured, axis=0).std(axis=1))
    still = (changes < STILL * float(np.median(changes))) & ~blank & ~wrong
    for (run,) in find_objects(label(stuck | still)[0]):
        stuck[run] = _is_stuck_run(sinogram, changes, run, bool(stuck[run].any()))
    return np.asarray(wrong & ~stuck), stuck
