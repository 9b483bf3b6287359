"""Zingers: a pixel or two that a stray photon lit up in one view."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from napari_doublemodel.base.arrays import F32, Mask

_WIDEST = 3
# A spike must be this share of the deepest shadow, and this many times the steps between the pixels around it.
# Dark spikes need more: the logarithm of a low count makes those too.
_LEAST_SPIKE, _BRIGHT_OVER_ROUGH, _DARK_OVER_ROUGH = 0.04, 8.0, 16.0
# A dark spike in more views than this is a wire.
_MOST_DARK_VIEWS = 0.25
# Line integrals in this range mean a handful of photons, and one or two more change them by up to that step.
_FEW_COUNTS, _FEW_COUNTS_STEP = (3.5, 20.0), 2.0
_MOST_SUSPECTS = 20_000


def _dips(values: F32, air: float, least: float, over_rough: float) -> Mask:
    closed = minimum_filter1d(maximum_filter1d(values, _WIDEST + 2, mode="mirror"), _WIDEST + 2, mode="mirror")
    depth, found = closed - values, np.zeros(values.shape, bool)
    views, columns = np.nonzero(depth > least)
    if not views.size:
        return found
    deepest = np.argsort(-depth[views, columns])[:_MOST_SUSPECTS]
    views, columns, reach = views[deepest], columns[deepest], _WIDEST + 1
    window = np.arange(2 * reach + 1)
    around = np.pad(values, ((1, 1), (reach, reach)), "reflect")[
        views[:, None, None] + np.arange(3)[:, None], columns[:, None, None] + window
    ]
    dip = np.median(around[:, 1], axis=1) - around[:, 1, reach]
    rough = np.quantile(np.abs(np.diff(around, axis=2)).reshape(len(around), -1), 0.6, axis=1)
    # A crack in the object shows in the views before and after it too.
    lasting = np.pad(depth, 1, "reflect")[
        views[:, None, None] + np.array([[0], [2]]), columns[:, None, None] + np.arange(3)
    ]
    alone = lasting.max(axis=2).min(axis=1) < dip / 2
    level = np.maximum(*(np.abs(each - air) for each in (around[:, 1, reach] + dip, around[:, 1, reach])))
    counted = (level > _FEW_COUNTS[0]) & (level < _FEW_COUNTS[1]) & (dip < _FEW_COUNTS_STEP)
    sure = (dip > least) & (dip > over_rough * rough) & alone & ~counted
    found[views[sure], columns[sure]] = True
    return found


def find_zingers(line_integrals: F32, noise: float) -> Mask:
    air, peak = np.percentile(line_integrals[:: max(1, len(line_integrals) // 64)], [2, 98])
    least = max(_LEAST_SPIKE * float(peak - air), 6 * noise)
    if not least > 0:
        return np.zeros(line_integrals.shape, bool)
    bright = _dips(line_integrals, air, least, _BRIGHT_OVER_ROUGH)
    dark = _dips(-line_integrals, -air, 4 * least, _DARK_OVER_ROUGH)
    return bright if dark.any(axis=1).mean() > _MOST_DARK_VIEWS else bright | dark
