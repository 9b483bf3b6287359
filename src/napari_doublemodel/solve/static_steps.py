"""Steps between neighbouring detector columns that are *static*: the same throughout the scan.

A faulty pixel makes such a step, which draws a ring. So does the wall of a tube that is centred on the axis, but that
makes two, which mirror each other about the axis. A step is numbered by the column before it.

The thresholds were set by hand on the tuning samples of `benchmarks/troubles.py --tuning`.
"""

import numpy as np
from scipy.ndimage import binary_dilation, convolve1d, median_filter

from napari_doublemodel.base.arrays import F64, Array, Mask

ONE_SIGMA = 0.68
"""The share of a normal variable's values that lie within one standard deviation."""
# The scan is cut into this many arcs. A step is static if they all have it.
_ARCS = 4
_MOST_VIEWS = 128
# A mirrored step is the object's from this many times the scatter of those that are not mirrored.
_MIRRORED = 2.5
# Less will do where it is part of a spike.
_MIRRORED_WITH_A_SPIKE = 1.5
# A spike is this many times the scatter.
_SPIKE = 3.0
# A wall's shadow reaches this far to each side of its step.
_FLANK_COLUMNS = 3
# Both walls of a tube step alike, to within this ratio.
_ALIKE = 0.3
_LEAST_TREND_COLUMNS = 9
_TRENDS_PER_DETECTOR = 24


def trend_columns(n_columns: int) -> int:
    """The object's own slope is taken to be what changes little over this many columns. The number is odd."""
    return max(_LEAST_TREND_COLUMNS, n_columns // _TRENDS_PER_DETECTOR | 1)


def arc_steps(sinogram: Array) -> F64:
    """[arc, step]: the median step from each column to the next within a few arcs, less the object's own slope."""
    slopes = np.diff(sinogram[:: max(1, len(sinogram) // _MOST_VIEWS)], axis=1)
    steps = np.array([np.median(arc, axis=0) for arc in np.array_split(slopes, min(_ARCS, len(slopes)))], float)
    return np.asarray(steps - [median_filter(arc, trend_columns(arc.size), mode="mirror") for arc in steps])


def wide_steps(steps: F64) -> F64:
    """The steps between the means of three columns, from those between single ones."""
    return np.asarray(convolve1d(steps, np.array([1, 2, 3, 2, 1]) / 3, mode="constant"))


def static_part(arcs: F64) -> F64:
    """Of `arc_steps`: the smallest of the arcs' steps at each column, and zero where their signs differ."""
    return np.asarray(np.maximum(arcs.min(axis=0), 0) + np.minimum(arcs.max(axis=0), 0))


def mirrored(steps: F64, axis_column: float) -> F64:
    """For each step, the one as far from the axis on its other side; zero where that is off the detector."""
    columns = np.arange(steps.size)
    return np.asarray(np.interp(2 * axis_column - 1 - columns, columns, steps, left=0, right=0))


def _is_spike(symmetric: F64, asymmetric: F64, axis_column: float) -> Mask:
    """A thin tube's shadow rises at its wall, and falls back by about half just inside."""
    columns = np.arange(symmetric.size)
    toward_axis = np.sign(axis_column - 0.5 - columns).astype(int)
    inside = np.clip(columns + _FLANK_COLUMNS * toward_axis, 0, columns.size - 1)
    spikes, chance_spikes = (np.abs(steps - steps[inside] / 2) for steps in (symmetric, asymmetric))
    return np.asarray(spikes > _SPIKE * np.quantile(chance_spikes, ONE_SIGMA))


def centred_columns(arcs: F64, axis_column: float) -> Mask:
    """From `arc_steps`: the columns where the wall of a tube or a disc that is centred on the axis casts its shadow."""
    mean = wide_steps(arcs).mean(axis=0)
    mirrored_mean = -mirrored(mean, axis_column)
    # The object is in what both sides share. What they do not share shows how large the stripes are.
    symmetric = (mean + mirrored_mean) / 2
    asymmetric = (mean - mirrored_mean) / 2
    scatter = max(np.quantile(np.abs(asymmetric), ONE_SIGMA), np.finfo(float).tiny ** 0.5)

    here = static_part(wide_steps(arcs))
    there = -mirrored(here, axis_column)
    significance = np.abs(here + there) / 2 / scatter
    on_both_sides = (here * there > 0) & (
        np.minimum(abs(here), abs(there)) > _ALIKE * np.maximum(abs(here), abs(there))
    )
    thin_wall = _is_spike(symmetric, asymmetric, axis_column) & (significance > _MIRRORED_WITH_A_SPIKE)
    walls = on_both_sides & (thin_wall | (significance > _MIRRORED))
    return np.asarray(binary_dilation(np.append(walls, False), iterations=_FLANK_COLUMNS))
