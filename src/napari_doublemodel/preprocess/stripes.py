"""Stripes in the sinogram, which become rings: detector pixels that read too high or too low in every view.

There are three kinds. *Strong* stripes are few and have sheer sides. *Faint* ones are in every column. *Smooth* ones
change over several columns, as a flawed screen or flat leaves them. A tube that is centred on the axis makes stripes
too, but in pairs that mirror each other, and those are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import binary_opening, gaussian_filter1d, maximum_filter1d, median_filter, uniform_filter1d

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.preprocess.noise import (
    MEDIAN_PER_SIGMA,
    MIN_SNR,
    noise_sigma,
    robust_peak,
    sample_views,
    white_sigma,
)
from napari_doublemodel.preprocess.pixels import FLAW_PX
from napari_doublemodel.scan.angles import is_full_turn, is_short_arc
from napari_doublemodel.scan.geometry import Geometry, axis_column
from napari_doublemodel.solve.static_steps import (
    ONE_SIGMA,
    arc_steps,
    centred_columns,
    mirrored,
    static_part,
    trend_columns,
    wide_steps,
)

# The side of a strong stripe is a step of this many times the typical one.
_STRONG = 5.0
# It is also this share of the deepest shadow.
_LEAST_STEP = 0.01
# The widest stripe, as a share of the detector.
_WIDEST = 0.15
# The solver's offsets get this share of the faint stripes' spread: with all of it, they take in parts of the object.
_SOLVED_SHARE = 0.4
# The asymmetry of a shadow counts from this many standard errors.
_SIGNIFICANT = 3.0
# A column is in air if its shadow stays below this share of the deepest. It takes so many to judge by.
_AIR_SHARE = 0.05
_LEAST_AIR_COLUMNS = 10


def _sigma_of_steps(arcs: F64) -> float:
    """The spread of the offsets: what the arcs have in common, less what the object adds to each by chance."""
    common = np.quantile(np.abs(arcs.mean(axis=0)), ONE_SIGMA)
    chance = np.quantile(arcs.std(axis=0), ONE_SIGMA)
    return float(np.sqrt(max(0.0, common**2 - chance**2) / 2))  # a step is the difference of two offsets


def stripe_sigma(sinogram: Array) -> float:
    """The standard deviation of the faint stripes, from the static steps between columns."""
    return _sigma_of_steps(arc_steps(sinogram))


class _Sides(NamedTuple):
    strong: Mask
    """The steps that may be the side of a strong stripe."""
    mirrored: Mask
    """Those that a mirror image explains."""
    typical_step: float


def _find_sides(arcs: F64, axis_column: float, least_step: float) -> _Sides:
    steps = np.median(arcs, axis=0)
    typical = float(np.quantile(np.abs(steps), ONE_SIGMA))
    least = max(_STRONG * typical, least_step)
    static = static_part(arcs)
    opposite_rises = mirrored(maximum_filter1d(static, 3), axis_column)
    opposite_falls = mirrored(maximum_filter1d(-static, 3), axis_column)
    mirror_image = np.where(steps > 0, opposite_falls, opposite_rises)
    # Within a pixel or two of the axis a stripe is its own mirror image, and so is a wire.
    is_mirrored = mirror_image > np.maximum(0.4 * np.abs(steps), 0.6 * least)
    is_static = np.abs(static) > 0.45 * np.abs(steps)
    return _Sides((np.abs(steps) > least) & is_static & ~is_mirrored, is_mirrored, typical)


def _offsets_between(steps: F64, sides: Array, tolerance: float, side_width: int) -> F64:
    """Each column's offset within the stripes: short runs of `sides` whose steps come back to where they began."""
    offsets = np.zeros(steps.size + 1)
    remaining = np.flatnonzero(sides)
    while remaining.size:
        run = remaining[remaining <= remaining[0] + max(8, _WIDEST * steps.size)]
        heights = np.cumsum(steps[run])
        near_zero = np.minimum(0.35 * np.maximum.accumulate(np.abs(heights)) + tolerance, 0.6 * np.abs(steps[run]))
        comes_back = np.abs(heights) < near_zero
        if not comes_back.any():
            remaining = remaining[1:]
            continue
        run = run[: np.argmax(comes_back) + 1]
        inside = np.cumsum(steps[run] - heights[run.size - 1] / run.size)[:-1]
        # A stripe's sides are sheer. A tube's shadow slopes on toward them.
        beside = np.clip([run[0] - side_width, run[-1] + side_width], 0, steps.size - 1)
        if np.abs(steps[beside]).max() < 0.3 * np.abs(inside).max() + tolerance:
            offsets[run[0] + 1 : run[-1] + 1] = np.repeat(inside, np.diff(run))
        remaining = remaining[run.size :]
    return offsets


def _strong_offsets(arcs: F64, sides: _Sides, axis_column: float, least_step: float) -> F64:
    """Each column's offset within the strong stripes."""
    offsets = _offsets_between(np.median(arcs, axis=0), sides.strong, 2 * sides.typical_step, 1)

    # Among faint stripes, the sides of a wide one show only between the means of a few columns.
    wide_arcs = wide_steps(arcs - np.diff(offsets))
    wide_sides = _find_sides(wide_arcs, axis_column, least_step)
    steps = np.median(wide_arcs, axis=0)
    is_steepest = np.abs(steps) == maximum_filter1d(np.abs(steps), 5)
    offsets += _offsets_between(steps, wide_sides.strong & is_steepest, 2 * wide_sides.typical_step, 3)

    # With no mirror image on the detector, a wide stripe may as well be a wall that is centred on the axis.
    has_no_opposite = mirrored(np.ones(offsets.size), axis_column + 0.5) == 0
    is_wide = binary_opening(offsets != 0, np.ones(FLAW_PX + 1, bool))
    offsets[has_no_opposite & is_wide] = 0
    return offsets


def _faint_offsets(steps: F64) -> F64:
    """Some of the faint stripes, from the static steps between columns."""
    # Summing the steps also sums their errors, so only what changes within a few columns is kept.
    spectrum = fft.dct(np.append(0, np.cumsum(steps)), norm="ortho")
    cycles = np.arange(spectrum.size) / (2 * spectrum.size)
    cutoff = 0.5 / trend_columns(spectrum.size)
    # The estimate holds some of the object, so only half comes off. The solver finds the rest.
    return np.asarray(0.5 * fft.idct(spectrum * cycles**2 / (cycles**2 + cutoff**2), norm="ortho"))


class _Symmetry(NamedTuple):
    """The static shadow, split about the axis. Columns whose opposite is off the detector are NaN."""

    odd: F64
    """What differs from its mirror image. No object casts such a shadow, so this is stripes."""
    even: F64
    variance: F64
    """Of each column's estimate."""
    odd_sigma: float
    """The spread of the odd part, or 0 unless that is significant."""


def _symmetry(sinogram: Array, geometry: Geometry, finest_px: float, coarsest_px: float) -> _Symmetry:
    """For the detail between two Gaussian blurs."""
    views = sample_views(sinogram)
    parts = np.array([part.mean(axis=0) if len(part) else views[0] for part in np.array_split(views, 12)], float)
    # On a full turn, opposite parts are paired: the object's shadows in those add up to a symmetric one.
    arcs = (parts[:6] + parts[6:]) / 2 if is_full_turn(geometry.angles_deg) else (parts[::2] + parts[1::2]) / 2
    arcs = gaussian_filter1d(arcs, finest_px, mode="nearest") - gaussian_filter1d(arcs, coarsest_px, mode="nearest")

    columns = np.arange(sinogram.shape[1])
    opposite = 2 * axis_column(geometry) - columns
    odd_of_arcs = (arcs - [np.interp(opposite, columns, arc, left=np.nan, right=np.nan) for arc in arcs]) / 2
    odd = np.median(odd_of_arcs, axis=0)
    variance = np.maximum(uniform_filter1d(np.nan_to_num(odd_of_arcs).var(axis=0, ddof=1) / 6, 5), 1e-30)

    odd_sigma = 0.0
    paired = np.isfinite(odd_of_arcs[0])
    if paired.any() and len(views) >= 12 and not is_short_arc(geometry.angles_deg):
        significance = np.median(np.abs(odd / np.sqrt(variance))[paired]) / MEDIAN_PER_SIGMA
        if significance > _SIGNIFICANT:
            odd_sigma = np.median(np.abs(odd[paired])) / MEDIAN_PER_SIGMA
    return _Symmetry(odd, np.median(arcs - odd_of_arcs, axis=0), variance, odd_sigma)


def _sigma_in_air(sinogram: Array) -> float:
    """The spread of the faint stripes in the columns that no view shades, or 0 unless that is significant."""
    views = sample_views(sinogram)
    noise = white_sigma(views[:, [0, -1]])
    deepest = median_filter(np.sort(views, axis=0)[-2], 5, mode="mirror")
    is_lit = deepest < _AIR_SHARE * robust_peak(views) + MIN_SNR * noise
    # Only the columns outside the object count, since a faint tube around the axis could lie anywhere within.
    is_air = np.logical_and.accumulate(is_lit) | np.logical_and.accumulate(is_lit[::-1])[::-1]
    curvatures = np.diff(views, n=2, axis=1)[:, is_air[:-2] & is_air[1:-1] & is_air[2:]] / np.sqrt(6)
    if curvatures.shape[1] < _LEAST_AIR_COLUMNS:
        return 0.0
    static = float(np.quantile(np.abs(curvatures.mean(axis=0)), ONE_SIGMA))
    chance = float(curvatures.std(axis=0).mean()) / np.sqrt(len(views))
    return np.sqrt(static**2 - chance**2) if static > _SIGNIFICANT * chance else 0.0


def certain_sigma(sinogram: Array, geometry: Geometry) -> float:
    """The spread of the faint stripes as far as no object can mimic them: in air, and without a mirror image."""
    return max(_sigma_in_air(sinogram), 1.5 * _symmetry(sinogram, geometry, 0.1, 2).odd_sigma)


def faint_sigma(sinogram: Array, geometry: Geometry) -> float:
    """Like `stripe_sigma`, but it also sees through the texture that few views leave."""
    symmetry = _symmetry(sinogram, geometry, 0.1, 2)
    from_steps = stripe_sigma(sinogram)
    if np.isfinite(symmetry.odd).any():
        # Shells that are centred on the axis leave static steps too, but none that differ from their mirror image.
        from_steps = min(from_steps, float(3 * np.nanmedian(np.abs(symmetry.odd)) / MEDIAN_PER_SIGMA))
    return max(from_steps, 1.5 * symmetry.odd_sigma) or _sigma_in_air(sinogram)


def _smooth_offsets(sinogram: Array, geometry: Geometry) -> F64:
    """A Wiener estimate. Stripes have as much in the even part as in the odd, and what it has beyond that is walls."""
    odd, even, variance, sigma = _symmetry(sinogram, geometry, 1, max(2, sinogram.shape[1] / 32))
    if sigma <= _LEAST_STEP / 2 * np.ptp(np.percentile(sample_views(sinogram), [1, 99])):
        return np.zeros(odd.size)
    power = sigma**2
    wall_power = np.maximum(0, maximum_filter1d(np.nan_to_num(even) ** 2, 5) - MIN_SNR * 2 * power)
    return np.asarray(np.nan_to_num(power * (odd / (power + variance) + even / (power + variance + wall_power))))


def stripe_offsets(sinogram: F32, geometry: Geometry) -> F32:
    """What to subtract from each column: the strong stripes, the smooth ones, and some of the faint ones."""
    axis = axis_column(geometry)
    arcs = arc_steps(sinogram)
    least_step = _LEAST_STEP * float(np.ptp(np.percentile(sinogram[::4], [1, 99])))
    sides = _find_sides(arcs, axis, least_step)
    offsets = _strong_offsets(arcs, sides, axis, least_step)

    if _sigma_of_steps(arcs) or faint_sigma(sinogram, geometry):
        largest = max(_STRONG * sides.typical_step, least_step)
        steps = np.clip(np.median(arcs, axis=0) - np.diff(offsets), -largest, largest)
        is_the_objects = sides.mirrored | centred_columns(arcs, axis)[:-1]
        offsets = offsets + _faint_offsets(np.where(is_the_objects, 0, steps))
    return np.asarray(offsets + _smooth_offsets(sinogram - offsets, geometry), np.float32)


def solved_stripe_spread(sinogram: F32, geometry: Geometry) -> float:
    """The spread of the offsets that the solver is to find, over that of the noise. More gains little, and slows it."""
    noise = noise_sigma(np.diff(sinogram, axis=0)) / np.sqrt(2)  # stripes cancel between views
    ratio = faint_sigma(sinogram, geometry) / max(noise, 1e-30)
    return round(float(min(_SOLVED_SHARE * ratio, 1)), 3)
