"""Stripes in the sinogram, which become rings: detector pixels that read too high or too low in every view.

A tube centred on the axis makes stripes too, but in pairs that mirror each other.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import binary_opening, gaussian_filter1d, maximum_filter1d, uniform_filter1d
from scipy.special import ndtri

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, noise_sigma, some
from napari_doublemodel.prepare.readings.pixels import FLAW_PX
from napari_doublemodel.scan.geometry import Geometry, arc_deg, axis_column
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
_ALONE = 5.0
_LEAST_STEP = 0.01
# The widest stripe, as a share of the detector.
_WIDEST = 0.15
# The solver's offsets get this share of the faint stripes' spread: with all of it, they take in parts of the object.
_SOLVED_SHARE = 0.4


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
    offsets = np.zeros(steps.size + 1)
    columns = np.flatnonzero(alone)
    start = 0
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
    arcs = arc_steps(sinogram)
    floor = _LEAST_STEP * float(np.ptp(np.percentile(sinogram[::4], [1, 99])))
    sigma = _shared_sigma(arcs)
    (alone, explained, typical) = _alone(arcs, axis_column, floor)
    strong = _paired(np.median(arcs, axis=0), alone, 2 * typical, 1)
    # Among faint stripes, the sides of a wide one show only between the means of a few columns.
    wide = widened(arcs - np.diff(strong))
    sides, _, wide_typical = _alone(wide, axis_column, floor)
    height = np.median(wide, axis=0)
    strong += _paired(height, sides & (np.abs(height) == maximum_filter1d(np.abs(height), 5)), 2 * wide_typical, 3)
    # With no mirror image on the detector, a wide stripe may as well be a wall that is centred on the axis.
    unmirrored = mirrored(np.ones(strong.size), axis_column + 0.5) == 0
    strong[unmirrored & binary_opening(strong != 0, np.ones(FLAW_PX + 1, bool))] = 0
    rest = np.median(arcs, axis=0) - np.diff(strong)
    most = max(_ALONE * typical, floor)
    return Stripes(
        sigma, strong, np.where(explained | centred_columns(arcs, axis_column)[:-1], 0, np.clip(rest, -most, most))
    )


def _unmirrored(sinogram: Array, geometry: Geometry, blurs: tuple[float, float]) -> tuple[float, F64, F64, F64]:
    """No object casts a lasting shadow that differs from its mirror image.

    For the detail between two blurs: the spread of what differs, or 0 unless that is sure; then for each column what
    differs, what is alike, and the square of their error. Columns with no mirror image are NaN.
    """
    columns = np.arange(sinogram.shape[1])
    data = some(sinogram)
    arc = arc_deg(geometry.angles_deg)
    arcs = np.array([part.mean(axis=0) if len(part) else data[0] for part in np.array_split(data, 12)], float)
    arcs = (arcs[:6] + arcs[6:] if arc == 360 else arcs[::2] + arcs[1::2]) / 2
    arcs = np.subtract(*(gaussian_filter1d(arcs, blur, mode="nearest") for blur in blurs))
    opposite = 2 * axis_column(geometry) - columns
    odd = (arcs - [np.interp(opposite, columns, each, left=np.nan, right=np.nan) for each in arcs]) / 2
    lasts = np.median(odd, axis=0)
    paired = np.isfinite(odd[0])
    doubt = np.maximum(uniform_filter1d(np.nan_to_num(odd).var(axis=0, ddof=1) / 6, 5), 1e-30)
    spread = sureness = 0.0
    if paired.any() and len(data) >= 12 and arc >= LEAST_ARC_DEG:
        spread, sureness = (np.median(np.abs(each[paired])) / ndtri(0.75) for each in (lasts, lasts / np.sqrt(doubt)))
    return spread * (sureness > LEAST_SIGNAL - 1), lasts, np.median(arcs - odd, axis=0), doubt


def faint_sigma(sinogram: Array, geometry: Geometry) -> float:
    """Like `stripe_sigma`, but it also sees through the texture that few views leave."""
    spread, odd, *_ = _unmirrored(sinogram, geometry, (0.1, 2))
    # Shells that are centred on the axis leave lasting steps too, but none that differ from their mirror image.
    most = 3 * np.nanmedian(np.abs(odd)) / ndtri(0.75) if np.isfinite(odd).any() else np.inf
    return max(min(stripe_sigma(sinogram), float(most)), 1.5 * spread)


def _smooth(sinogram: Array, geometry: Geometry) -> F64:
    """Offsets that change over several columns, as a flawed screen or flat leaves them.

    Stripes are as likely to mirror as not, so what differs also tells how much of what is alike is theirs.
    """
    spread, odd, even, doubt = _unmirrored(sinogram, geometry, (1, max(2, sinogram.shape[1] / 32)))
    if spread <= _LEAST_STEP / 2 * np.ptp(np.percentile(some(sinogram), [1, 99])):
        return np.zeros(odd.size)
    walls = np.maximum(0, maximum_filter1d(np.nan_to_num(even) ** 2, 5) - LEAST_SIGNAL * 2 * spread**2)
    return np.asarray(np.nan_to_num(spread**2 * (odd / (spread**2 + doubt) + even / (spread**2 + doubt + walls))))


def solved_spread(sinogram: F32, geometry: Geometry) -> float:
    """Of the offsets that the solver is to find, over that of the noise. Freer ones gain little, and slow it."""
    ratio = faint_sigma(sinogram, geometry) / max(noise_sigma(np.diff(sinogram, axis=0)) / np.sqrt(2), 1e-30)
    return round(float(min(_SOLVED_SHARE * ratio, 1)), 3)


def stripe_offsets(sinogram: F32, geometry: Geometry) -> F32:
    """The stripes that stand alone, the smooth ones, and some of the fine part of the others."""
    found = find_stripes(sinogram, axis_column(geometry))
    offsets = found.strong
    if found.sigma or faint_sigma(sinogram, geometry):
        # Summing the steps also sums their errors, so only what changes within a few columns is kept.
        spectrum = fft.dct(np.append(0, np.cumsum(found.steps)), norm="ortho")
        cycles = np.arange(spectrum.size) / (2 * spectrum.size)
        # The estimate holds some of the object, so only half comes off. The solver finds the rest.
        offsets = offsets + 0.5 * fft.idct(
            spectrum * cycles**2 / (cycles**2 + (0.5 / trend_columns(spectrum.size)) ** 2), norm="ortho"
        )
    return np.asarray(offsets + _smooth(sinogram - offsets, geometry), np.float32)
