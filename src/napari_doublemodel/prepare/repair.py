"""Bad pixels and stripes."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError


def dead_pixels(views: Iterable[F32]) -> Mask:
    """Detector pixels that never change and stand out from their neighbours in the row."""
    others = iter(views)
    first = np.nan_to_num(next(others), posinf=0, neginf=0)
    still, total = np.ones(first.shape, bool), first.astype(np.float64)
    count = 1
    for view in others:
        finite = np.where(np.isfinite(view), view, 0)
        still &= finite == first
        total += finite
        count += 1
    mean = total / count
    if still[mean != 0].size and still[mean != 0].mean() > 0.25:
        return np.zeros(still.shape, bool)  # noiseless data, which may well be constant
    around = sliding_window_view(np.pad(mean, [(0, 0)] * (mean.ndim - 1) + [(3, 3)], "reflect"), 7, axis=-1)
    still[still] = np.abs(mean[still] - np.median(around[still], axis=-1)) > 0.1 * np.ptp(mean)
    return still


def dropouts(line_integrals: F32) -> Mask:
    """Lone zero or negative values deep inside the object's shadow."""
    finite = np.where(np.isfinite(line_integrals), line_integrals, 0)
    deep = np.pad(finite > 0.3 * np.percentile(finite, 99.9), ((0, 0), (1, 1)))
    return np.asarray((finite <= 0) & deep[:, :-2] & deep[:, 2:])


def fill(values: F32, bad: Mask) -> F32:
    """Interpolate over bad pixels along the detector, and over wholly bad views along the angle."""
    if bad.mean() > 0.9:
        raise InputError(
            f"{int(bad.sum())} of the {bad.size} values are zero, negative, NaN or infinite. "
            "Check the file, the row, and whether its values are intensities (--values)."
        )
    values, lost = values.copy(), bad.all(axis=1)
    for view in np.flatnonzero(bad.any(axis=1) & ~lost):
        holes, good = np.flatnonzero(bad[view]), np.flatnonzero(~bad[view])
        values[view, holes] = np.interp(holes, good, values[view, good])
    kept = np.flatnonzero(~lost)
    for view in np.flatnonzero(lost):
        values[view] = values[kept[np.argsort(np.abs(kept - view))[:2]]].mean(axis=0)
    return values


def remove_stripes(line_integrals: F32) -> F32:
    """Vo, Atwood and Drakopoulos's sorting filter, as algotom implements it."""
    from algotom.prep.removal import remove_stripe_based_sorting

    width = min(21, max(5, line_integrals.shape[1] // 50 | 1))
    return np.asarray(remove_stripe_based_sorting(line_integrals, size=width), np.float32)
