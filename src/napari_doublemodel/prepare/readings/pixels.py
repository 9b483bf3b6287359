"""Bad pixels, and zeros that are not."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError

# A ray is dim below this share of the bright ones.
_DIM = 0.02
# No flaw of a pixel is wider than this, and no thin shadow stays on one pixel for more views.
FLAW_PX = 3


def dead_pixels(views: F32) -> Mask:
    """Detector pixels that never change and stand out from their neighbours in the row."""
    finite = np.where(np.isfinite(views), views, 0)
    still = (finite == finite[0]).all(axis=0)
    mean = finite.mean(axis=0, dtype=np.float64)
    if still[mean != 0].size and still[mean != 0].mean() > 0.25:
        return np.zeros(still.shape, bool)  # noiseless data, which may well be constant
    around = sliding_window_view(
        np.pad(mean, [(0, 0)] * (mean.ndim - 1) + [(FLAW_PX, FLAW_PX)], "reflect"), 2 * FLAW_PX + 1, axis=-1
    )
    still[still] = np.abs(mean[still] - np.median(around[still], axis=-1)) > 0.1 * np.ptp(mean)
    return np.asarray(still)


def _dim(transmission: F32) -> float:
    lit = transmission[transmission > 0]
    return _DIM * float(np.percentile(lit[:: lit.size // 20_000 + 1], 90)) if lit.size else 0.0


def lone(transmission: F32, empty: Mask) -> Mask:
    """Of the empty pixels, those in a narrow run between two that are lit."""
    lit = np.pad(transmission > _DIM * np.median(transmission[~empty]) if not empty.all() else ~empty, ((0, 0), (1, 1)))
    run = np.ones((1, FLAW_PX + 1), bool)
    narrow = ndimage.binary_closing(lit, run)[:, 1:-1]
    return np.asarray(empty & narrow & ~ndimage.binary_dilation(~empty & ~lit[:, 1:-1], run[:, :3]))


def failing_pixels(transmission: F32) -> Mask:
    """The columns of a sinogram that count nothing for a run of views, while those beside them are lit."""
    if not (empty := transmission <= 0).any():
        return np.zeros(transmission.shape[1], bool)
    failed = ndimage.binary_opening(found := lone(transmission, empty), np.ones((FLAW_PX + 1, 1), bool))
    # A dense wire lingers where it turns, and crosses many other columns on its way there.
    return np.asarray(failed.any(axis=0) & (failed.sum() > found.sum() / 2))


def saturated_share(readings: F32) -> float:
    """Of the intensities that stand at the detector's ceiling. Noiseless data have a ceiling too: their air."""
    top = readings == np.nanmax(readings, initial=0)
    bends = np.sign(np.diff(np.where(top, np.nan, readings), n=2, axis=1))
    turns = (bends[:, 1:] * bends[:, :-1])[np.isfinite(bends[:, 1:] * bends[:, :-1])]
    runs = top[:, 1:] & top[:, :-1]
    return float(top.mean()) if runs.mean() > _DIM / 2 and np.sum(turns < 0) > 0.6 * np.sum(turns > 0) else 0.0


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
    values = values.copy()
    lost = bad.all(axis=1)
    for view in np.flatnonzero(bad.any(axis=1) & ~lost):
        holes = np.flatnonzero(bad[view])
        good = np.flatnonzero(~bad[view])
        values[view, holes] = np.interp(holes, good, values[view, good])
    kept = np.flatnonzero(~lost)
    for view in np.flatnonzero(lost):
        values[view] = values[kept[np.argsort(np.abs(kept - view))[:2]]].mean(axis=0)
    return values


def with_starved_counted(transmission: F32) -> tuple[F32, int]:
    """Give half the least count to rays that dense matter stopped, and count them. Other zeros are dead pixels."""
    empty = transmission <= 0
    if not empty.any() or not (transmission > 0).any():
        return transmission, 0
    lit = transmission[transmission > 0]
    empty &= ~empty.all(axis=0) & ~empty.all(axis=1, keepdims=True)
    dim = (transmission > 0) & (transmission < _dim(transmission))
    patches, _ = ndimage.label(empty | dim, np.ones((3, 3)))
    # Matter dims what it does not stop, and its shadow wanders. A dead patch is a bright pixel's neighbour, or a box.
    shaded = np.bincount(patches.ravel(), dim.ravel()) > 0
    sizes = np.bincount(patches.ravel())
    for label in np.flatnonzero(~shaded & (sizes > FLAW_PX**3))[:50]:
        rows, columns = np.nonzero(patches == label)
        shaded[label] = sizes[label] < 0.9 * (np.ptp(rows) + 1) * (np.ptp(columns) + 1)
    starved = empty & shaded[patches]
    # Once darks are taken off, the least value may be any fraction of a count.
    least = np.percentile(transmission[dim], 10) if dim.any() else _DIM * lit.min()
    return np.where(starved, np.float32(least / 2), transmission), int(starved.sum())


def line_integrals(values: F32, *, counts: bool, repair: bool) -> tuple[F32, int, int]:
    """Of a sinogram of transmissions, or of line integrals already. Also the repaired pixels and the starved rays."""
    bad = dead_pixels(values) | ~np.isfinite(values)
    starved = 0
    if counts:
        bad |= failing_pixels(values)
        values, starved = with_starved_counted(np.where(bad, np.float32(np.nan), values) if repair else values)
        with np.errstate(all="ignore"):
            values = -np.log(values)
    bad |= ~np.isfinite(values) if counts else dropouts(values)
    if repair:
        return fill(values, bad) if bad.any() else values, int(bad.sum()), starved
    if lost := int((~np.isfinite(values)).sum()):
        raise InputError(
            f"{lost} values are NaN, infinite or have no logarithm. Turn the repair of pixels on (--repair)."
        )
    return values, 0, starved
