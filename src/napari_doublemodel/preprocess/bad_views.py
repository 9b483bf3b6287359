"""Views that look wrong by themselves. `calibrate.bad_views` checks them against an image."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.preprocess.binning import bin_columns

# A view is suspect below this share of the usual light or contrast.
_FAINT = 0.25
STILL = 0.5
"""A view is suspect if it differs from the one before by less than this share of the usual change."""


class SuspectViews(NamedTuple):
    """A mask over the views for each way of looking wrong."""

    dark: Mask
    """There is no beam. That is certain."""
    blank: Mask
    """There is no object."""
    stuck: Mask
    """It is the view before again."""


def suspect_views(values: F32, *, are_intensities: bool) -> SuspectViews:
    """From a sinogram of transmissions or of line integrals."""
    readable = np.isfinite(values).mean(axis=1) > 0.5
    values = np.nan_to_num(values, posinf=0, neginf=0)
    views = median_filter(bin_columns(values, max(1, values.shape[1] // 128)), (1, 3), mode="mirror").astype(float)

    dark = np.zeros(len(views), bool)
    if are_intensities:
        light = views.max(axis=1)
        dark = readable & (light < _FAINT * np.median(light))
        views = -np.log(np.maximum(views, 1e-3 * light[:, None] + 1e-30))

    views -= views.mean(axis=1, keepdims=True)
    contrast = views.std(axis=1)
    change = np.append(np.inf, np.diff(views, axis=0).std(axis=1))
    blank = readable & ~dark & (contrast < _FAINT * np.median(contrast))
    stuck = readable & ~dark & ~blank & (change < STILL * np.median(change))
    # Where many views are alike, that is the sample's shape.
    if blank.mean() >= 0.5:
        blank[:] = False
    if stuck.mean() >= 0.25:
        stuck[:] = False
    return SuspectViews(dark, blank, stuck)
