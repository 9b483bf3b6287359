"""Stripes in the sinogram, which become rings: detector pixels that read too high or too low in every view.

A tube centred on the axis makes stripes too, but in pairs that mirror each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import binary_opening, maximum_filter1d

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.solve.lasting import (
    ONE_SIGMA,
    arc_steps,
    centred_columns,
    lasting,
    mirrored,
    trend_columns,
    widened,
)

# A step stands alone from this many times the typical one, and from this share of the deepest shadow.
_ALONE, _LEAST_STEP = 5.0, 0.01
# The widest stripe, as a share of the detector.
_WIDEST = 0.15
# No wall casts a sheer shadow as narrow as this.
_NARROW_COLUMNS = 3
# The faint stripes' estimate holds some of the object, so only this share comes off. The solver finds the rest.
_FAINT_SHARE = 0.5


def _shared_sigma(steps: F64) -> float:
    """The spread of the offsets: what the arcs have in common, less what the object adds to each by chance."""
    common, apart = (np.quantile(each, ONE_SIGMA) for each in (np.abs(steps.mean(axis=0)), steps.std(axis=0)))
    return float(np.sqrt(max(0.0, common**2 - apart**2) / 2))


def stripe_sigma(sinogram: Array) -> float:
    """The standard deviation of the offsets that most columns have."""
    return _shared_sigma(arc_steps(sinogram))


@dataclass(frozen=True, eq=False)
class Stripes:
    sigma: float
    """Of the faint offsets that every column has."""
    strong: F64
    """Each column's offset within the few stripes that stand alone."""
    steps: F64
    """The other steps between columns that last through the scan, without those that a mirror image explains."""


def _paired(steps: F64, alone: Array, slack: float, reach: int) -> F64:
    """The offsets of the stripes: short runs of lone steps that come back to where they began."""
    offsets, columns, start = np.zeros(steps.size + 1), np.flatnonzero(alone), 0
    while start < columns.size:
        run = columns[start:][columns[start:] <= columns[start] + max(8, _WIDEST * steps.size)]
        height = np.cumsum(steps[run])
        closed = np.abs(height) < np.minimum(
            0.35 * np.maximum.accumulate(np.abs(height)) + slack, 0.6 * np.abs(steps[run])
        )
        if closed.any():
            run = run[: np.argmax(closed) + 1]
            own = np.cumsum(steps[run] - height[run.size - 1] / run.size)[:-1]
            # A stripe's sides are sheer. A tube's shadow slopes on toward them.
            beside = np.abs(steps[np.clip([run[0] - reach, run[-1] + reach], 0, steps.size - 1)]).max()
            if beside < 0.3 * np.abs(own).max() + slack:
                offsets[run[0] + 1 : run[-1] + 1] = np.repeat(own, np.diff(run))
        start += run.size if closed.any() else 1
    return offsets


def _alone(arcs: F64, axis_column: float, floor: float) -> tuple[Mask, Mask, float]:
    """The steps that stand alone, those that a mirror image explains, and the size of a typical one."""
    steps = np.median(arcs, axis=0)
    typical = float(np.quantile(np.abs(steps), ONE_SIGMA))
    least = max(_ALONE * typical, floor)
    rises, falls = (mirrored(maximum_filter1d(sign * lasting(arcs), 3), axis_column) for sign in (1, -1))
    mirror = np.where(steps > 0, falls, rises)
    # Within a pixel or two of the axis a stripe is its own mirror image, and so is a wire.
    explained = mirror > np.maximum(0.4 * np.abs(steps), 0.6 * least)
    return (np.abs(steps) > least) & (np.abs(lasting(arcs)) > 0.45 * np.abs(steps)) & ~explained, explained, typical


def find_stripes(sinogram: Array, axis_column: float) -> Stripes:
    arcs, floor = arc_steps(sinogram), _LEAST_STEP * float(np.ptp(np.percentile(sinogram[::4], [1, 99])))
    sigma, (alone, explained, typical) = _shared_sigma(arcs), _alone(arcs, axis_column, floor)
    strong = _paired(np.median(arcs, axis=0), alone, 2 * typical, 1)
    # Among faint stripes, the sides of a wide one show only between the means of a few columns.
    wide = widened(arcs - np.diff(strong))
    sides, _, wide_typical = _alone(wide, axis_column, floor)
    height = np.median(wide, axis=0)
    strong += _paired(height, sides & (np.abs(height) == maximum_filter1d(np.abs(height), 5)), 2 * wide_typical, 3)
    # With no mirror image on the detector, a wide stripe may as well be a wall that is centred on the axis.
    unmirrored = mirrored(np.ones(strong.size), axis_column + 0.5) == 0
    strong[unmirrored & binary_opening(strong != 0, np.ones(_NARROW_COLUMNS + 1, bool))] = 0
    rest, most = np.median(arcs, axis=0) - np.diff(strong), max(_ALONE * typical, floor)
    return Stripes(
        sigma, strong, np.where(explained | centred_columns(arcs, axis_column)[:-1], 0, np.clip(rest, -most, most))
    )


def remove_stripes(sinogram: F32, axis_column: float) -> F32:
    """Take off the stripes that stand alone and some of the fine part of the others."""
    found = find_stripes(sinogram, axis_column)
    offsets = found.strong
    if found.sigma:
        # Summing the steps also sums their errors, so only what changes within a few columns is kept.
        spectrum = fft.dct(np.append(0, np.cumsum(found.steps)), norm="ortho")
        cycles = np.arange(spectrum.size) / (2 * spectrum.size)
        offsets = offsets + _FAINT_SHARE * fft.idct(
            spectrum * cycles**2 / (cycles**2 + (0.5 / trend_columns(spectrum.size)) ** 2), norm="ortho"
        )
    return np.asarray(sinogram - offsets, np.float32)
