"""Bad pixels, and the logarithm. A zero is either a dead pixel, or a *starved* ray that no photon got through."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError

FLAW_PX = 3
"""No flaw of a pixel is wider than this, and no thin shadow stays on one pixel for more views."""
# A ray is dim below this share of the bright ones.
_DIM = 0.02
# Saturation counts from this share of the pixels.
_LEAST_SATURATED = 0.01


def dead_pixels(views: F32) -> Mask:
    """The pixels of [view, ..., column] that never change, and stand out from their neighbours in the row."""
    finite = np.where(np.isfinite(views), views, 0)
    constant = (finite == finite[0]).all(axis=0)
    mean = finite.mean(axis=0, dtype=np.float64)
    constant_and_lit = constant[mean != 0]
    if constant_and_lit.size and constant_and_lit.mean() > 0.25:
        return np.zeros(constant.shape, bool)  # noiseless data, which may well be constant
    padding = [(0, 0) for _ in mean.shape[:-1]] + [(FLAW_PX, FLAW_PX)]
    neighbours = sliding_window_view(np.pad(mean, padding, "reflect"), 2 * FLAW_PX + 1, axis=-1)
    dead = constant.copy()
    dead[constant] = np.abs(mean[constant] - np.median(neighbours[constant], axis=-1)) > 0.1 * np.ptp(mean)
    return np.asarray(dead)


def isolated_zeros(transmission: F32, zeros: Mask) -> Mask:
    """Those of the `zeros` that lie in a narrow run between two lit pixels of a row."""
    if zeros.all():
        return np.zeros_like(zeros)
    lit = transmission > _DIM * np.median(transmission[~zeros])
    run = np.ones((1, FLAW_PX + 1), bool)
    between_lit = ndimage.binary_closing(np.pad(lit, ((0, 0), (1, 1))), run)[:, 1:-1]
    beside_dim = ndimage.binary_dilation(~zeros & ~lit, run[:, :3])
    return np.asarray(zeros & between_lit & ~beside_dim)


def failing_pixels(transmission: F32) -> Mask:
    """The columns of a sinogram that count nothing for a run of views, while those beside them are lit."""
    zeros = transmission <= 0
    if not zeros.any():
        return np.zeros(transmission.shape[1], bool)
    isolated = isolated_zeros(transmission, zeros)
    in_runs = ndimage.binary_opening(isolated, np.ones((FLAW_PX + 1, 1), bool))
    # A dense wire lingers where it turns, but it crosses many other columns on its way there.
    return np.asarray(in_runs.any(axis=0) & (in_runs.sum() > isolated.sum() / 2))


def saturated_share(intensities: F32) -> float:
    """The share of a sinogram that reads the detector's maximum."""
    at_maximum = intensities == np.nanmax(intensities, initial=0)
    if np.mean(at_maximum[:, 1:] & at_maximum[:, :-1]) <= _LEAST_SATURATED:
        return 0.0
    # Noiseless data have a maximum too, which is their air. Noise makes the curvature change its sign all the time.
    curvature_signs = np.sign(np.diff(np.where(at_maximum, np.nan, intensities), n=2, axis=1))
    sign_products = curvature_signs[:, 1:] * curvature_signs[:, :-1]
    is_noisy = np.sum(sign_products < 0) > 0.6 * np.sum(sign_products > 0)
    return float(at_maximum.mean()) if is_noisy else 0.0


def dropouts(line_integrals: F32, deep_from: float) -> Mask:
    """Lone zero or negative values between two that lie deep inside the object's shadow."""
    finite = np.where(np.isfinite(line_integrals), line_integrals, 0)
    deep = np.pad(finite > deep_from, ((0, 0), (1, 1)))
    return np.asarray((finite <= 0) & deep[:, :-2] & deep[:, 2:])


class RowFaults(NamedTuple):
    """What only many views of a row can show."""

    dead: Mask
    """For each column."""
    deep_from: float
    """The line integral from which a ray is deep inside the shadow. Intensities have no use for it."""


def faults_of(values: F32, *, are_intensities: bool) -> RowFaults:
    """Of a sinogram of transmissions, or of line integrals."""
    deepest = 0.0 if are_intensities else np.percentile(np.where(np.isfinite(values), values, 0), 99.9)
    return RowFaults(dead_pixels(values), float(0.3 * deepest))


def fill_pixels(values: F32, bad: Mask) -> F32:
    """A copy of a sinogram, interpolated over bad pixels along the detector, and over wholly bad
    views along the angle."""
    if bad.mean() > 0.9:
        raise InputError(
            f"{int(bad.sum())} of the {bad.size} values are zero, negative, NaN or infinite. "
            "Check the file, the row, and whether its values are intensities (--values)."
        )
    values = values.copy()
    wholly_bad = bad.all(axis=1)
    for view in np.flatnonzero(bad.any(axis=1) & ~wholly_bad):
        holes = np.flatnonzero(bad[view])
        good = np.flatnonzero(~bad[view])
        values[view, holes] = np.interp(holes, good, values[view, good])
    usable = np.flatnonzero(~wholly_bad)
    for view in np.flatnonzero(wholly_bad):
        two_nearest = usable[np.argsort(np.abs(usable - view))[:2]]
        values[view] = values[two_nearest].mean(axis=0)
    return values


def fill_starved_rays(transmission: F32) -> tuple[F32, int]:
    """Give half the least count to the rays that dense matter stopped. Also returns their number."""
    zeros = transmission <= 0
    lit = transmission[transmission > 0]
    if not zeros.any() or not lit.size:
        return transmission, 0
    zeros &= ~zeros.all(axis=0) & ~zeros.all(axis=1, keepdims=True)  # whole columns and whole views are faults
    bright = float(np.percentile(lit[:: lit.size // 20_000 + 1], 90))
    dim = (transmission > 0) & (transmission < _DIM * bright)

    # Matter dims what it does not stop, and its shadow wanders. A dead patch has bright neighbours, and is a box.
    patches, _ = ndimage.label(zeros | dim, np.ones((3, 3)))
    is_shadow = np.bincount(patches.ravel(), dim.ravel()) > 0
    sizes = np.bincount(patches.ravel())
    for patch in np.flatnonzero(~is_shadow & (sizes > FLAW_PX**3))[:50]:
        views, columns = np.nonzero(patches == patch)
        is_shadow[patch] = sizes[patch] < 0.9 * (np.ptp(views) + 1) * (np.ptp(columns) + 1)
    starved = zeros & is_shadow[patches]

    # Once darks are taken off, the least value may be any fraction of a count.
    least_count = np.percentile(transmission[dim], 10) if dim.any() else _DIM * lit.min()
    return np.where(starved, np.float32(least_count / 2), transmission), int(starved.sum())


class LineIntegrals(NamedTuple):
    """A sinogram after the logarithm, with the numbers of its repaired pixels and of its starved rays."""

    sinogram: F32
    n_repaired: int
    n_starved: int


def line_integrals(
    values: F32, *, are_intensities: bool, repair: bool, faults: RowFaults | None = None
) -> LineIntegrals:
    """From a sinogram of transmissions, or of values that are line integrals already.

    If it has only some of the views, give the `faults` of the whole row.
    """
    faults = faults or faults_of(values, are_intensities=are_intensities)
    bad = faults.dead | ~np.isfinite(values)
    n_starved = 0
    if are_intensities:
        bad |= failing_pixels(values)
        values, n_starved = fill_starved_rays(np.where(bad, np.float32(np.nan), values) if repair else values)
        with np.errstate(all="ignore"):
            values = -np.log(values)
        bad |= ~np.isfinite(values)
    else:
        bad |= dropouts(values, faults.deep_from)

    if repair:
        return LineIntegrals(fill_pixels(values, bad) if bad.any() else values, int(bad.sum()), n_starved)
    if n_unusable := int((~np.isfinite(values)).sum()):
        raise InputError(
            f"{n_unusable} values are NaN, infinite or have no logarithm. Turn on the repair of pixels (--repair)."
        )
    return LineIntegrals(values, 0, n_starved)
