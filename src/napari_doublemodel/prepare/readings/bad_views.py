"""Views that show no beam, no object, or the view before them again."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import find_objects, label, median_filter

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.prepare.evidence.fit import Fit, Fitted
from napari_doublemodel.prepare.geometry.diagnosis import UNEXPLAINED, beyond_noise
from napari_doublemodel.prepare.readings.binning import bin_columns

# A view is suspect below this share of the usual light, contrast or change.
_FAINT = 0.25
# Any view is wrong that the others miss by this many times the usual miss, and by that share of a view.
_FAR_OFF = 8.0


def suspects(values: F32, *, counts: bool) -> tuple[Mask, Mask, Mask]:
    """From a sinogram of transmissions or line integrals: the dark views, which is no guess; the blank; the stuck."""
    whole = np.isfinite(values).mean(axis=1) > 0.5
    values = np.nan_to_num(values, posinf=0, neginf=0)
    small = median_filter(bin_columns(values, max(1, values.shape[1] // 128)), (1, 3), mode="mirror").astype(float)
    light = small.max(axis=1)
    dark = whole & counts & (light < _FAINT * np.median(light))
    if counts:
        small = -np.log(np.maximum(small, 1e-3 * light[:, None] + 1e-30))
    small -= small.mean(axis=1, keepdims=True)
    contrast = small.std(axis=1)
    change = np.append(np.inf, np.diff(small, axis=0).std(axis=1))
    blank = whole & ~dark & (contrast < _FAINT * np.median(contrast))
    stuck = whole & ~dark & ~blank & (change < 2 * _FAINT * np.median(change))
    # Where many views are alike, that is the sample's shape.
    return dark, blank & (blank.mean() < 0.5), stuck & (stuck.mean() < _FAINT)


def convicted(fit: Fit, fitted: Fitted, sinogram: F32, angles_deg: F32, voted: Mask, blank: Mask) -> tuple[Mask, Mask]:
    """The views that an image made from those that `voted` contradicts; and apart from those, the stuck ones."""
    shifts = np.zeros((len(sinogram), 2))
    shifts[voted] = 0 if fitted.pose.shifts is None else fitted.pose.shifts
    pose = replace(fitted.pose, angles_deg=np.asarray(angles_deg, float), shifts=shifts)
    predicted, measured = (
        each[:, 0] - each.mean(axis=2) for each in fit.compared(replace(fitted, pose=pose), sinogram)
    )
    miss = (predicted - measured).std(axis=1)
    size = float(np.median(predicted.std(axis=1)))
    usual = float(np.median(miss[voted]))
    # A sheet seen edge-on is hard to predict, but it is the deepest view by far.
    wrong = (miss > _FAR_OFF * usual) & (miss > 2 * _FAINT * np.maximum(size, predicted.std(axis=1)))
    wrong |= blank & (miss > 2 * _FAINT * size)
    # A stuck view shows an earlier angle. Among jumps or other misfits, a view may look like another by chance.
    stuck = np.zeros(len(miss), bool)
    calm = fitted.pose.shifts is None and beyond_noise(fit, fitted) < UNEXPLAINED
    for view in np.flatnonzero((miss > 3 * usual) & calm).tolist():
        earlier = np.arange(max(0, view - len(miss) // 8), view, dtype=int)
        misses = (predicted[earlier] - measured[view]).std(axis=1)
        if earlier.size and misses.min() < miss[view] / 2.5:
            stuck[earlier[misses.argmin()] + 1 : view + 1] = True
    # The first view of a run is too near its own angle to be convicted.
    change = np.append(np.inf, np.diff(measured, axis=0).std(axis=1))
    usual = float(np.median(change))
    for (run,) in find_objects(label(stuck | ((change < 2 * _FAINT * usual) & ~blank & ~wrong))[0]):
        # A shadow also lingers where it turns. A stuck one differs by noise alone, and then jumps to catch up.
        changes = sinogram[run.start - 1 : run.stop - 1] - sinogram[run.stop - 1]
        after = change[run.stop :]
        still = np.mean(changes.std(axis=1) <= np.diff(changes, n=2).std() / 2) > 0.5
        # Without the image's word, it takes a jump that views which merely jitter do not make.
        ordinary = usual if stuck[run].any() else np.percentile(change[1:], 95)
        stuck[run] = still and (after[0] > 1.5 * max(after[1], ordinary) if after.size > 1 else stuck[run].any())
    return np.asarray(wrong & ~stuck), stuck
