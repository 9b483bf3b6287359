"""What lasts through a scan at one detector column: a faulty pixel, or something round that is centred on the axis."""

import numpy as np
from scipy.ndimage import binary_dilation, convolve1d, median_filter

from napari_doublemodel.base.arrays import F64, Array, Mask

_ARCS = 4
_MOST_VIEWS = 128
# A mirrored step is the object's from this many times the scatter of those that are not mirrored.
_MIRRORED = 2.5
# Less will do where it is part of a spike of so many times the scatter.
_MIRRORED_WITH_A_SPIKE = 1.5
_SPIKE = 3.0
_FLANK_COLUMNS = 3
# Both walls of a tube step alike, to within this ratio.
_ALIKE = 0.3
# The quantile of a normal variable's size at one standard deviation.
ONE_SIGMA = 0.68
# A trend spans this many columns, or the detector over this.
_LEAST_TREND_COLUMNS = 9
_TRENDS = 24


def trend_columns(columns: int) -> int:
    """The object's own slope is taken to be what changes little over this many."""
    return max(_LEAST_TREND_COLUMNS, columns // _TRENDS | 1)


def arc_steps(sinogram: Array) -> F64:
    """For each of a few arcs, the median step from each column to the next, less its trend along the detector."""
    slopes = np.diff(sinogram[:: max(1, len(sinogram) // _MOST_VIEWS)], axis=1)
    steps = np.array([np.median(arc, axis=0) for arc in np.array_split(slopes, min(_ARCS, len(slopes)))], float)
    return np.asarray(steps - [median_filter(arc, trend_columns(arc.size), mode="mirror") for arc in steps])


def widened(steps: F64) -> F64:
    """The steps between the means of three columns."""
    return np.asarray(convolve1d(steps, np.array([1, 2, 3, 2, 1]) / 3, mode="constant"))


def lasting(arcs: F64) -> F64:
    """The least of the arcs' steps, and nothing where their signs differ."""
    return np.asarray(np.maximum(arcs.min(axis=0), 0) + np.minimum(arcs.max(axis=0), 0))


def mirrored(steps: F64, axis_column: float) -> F64:
    """The steps as far from the axis on its other side; zero where that is off the detector."""
    columns = np.arange(steps.size)
    return np.asarray(np.interp(2 * axis_column - 1 - columns, columns, steps, left=0, right=0))


def centred_columns(arcs: F64, axis_column: float) -> Mask:
    """Where the wall of a tube or a disc that is centred on the axis casts its shadow."""
    here = lasting(widened(arcs))
    mean = widened(arcs).mean(axis=0)
    there = -mirrored(here, axis_column)
    opposite = -mirrored(mean, axis_column)
    # The object is in what both sides share. What they do not share shows how large the stripes are.
    shared = (mean + opposite) / 2
    chance = (mean - opposite) / 2
    step = np.abs(here + there) / 2 / max(np.quantile(np.abs(chance), ONE_SIGMA), np.finfo(float).tiny ** 0.5)
    # A thin tube's shadow rises at its wall, and falls back by about half just inside.
    columns = np.arange(mean.size)
    inside = np.clip(columns + _FLANK_COLUMNS * np.sign(axis_column - 0.5 - columns).astype(int), 0, mean.size - 1)
    spike, chance_spike = (np.abs(each - each[inside] / 2) for each in (shared, chance))
    thin = (spike > _SPIKE * np.quantile(chance_spike, ONE_SIGMA)) & (step > _MIRRORED_WITH_A_SPIKE)
    both = (here * there > 0) & (np.minimum(abs(here), abs(there)) > _ALIKE * np.maximum(abs(here), abs(there)))
    walls = np.append(both & (thin | (step > _MIRRORED)), False)
    return np.asarray(binary_dilation(walls, iterations=_FLANK_COLUMNS))
