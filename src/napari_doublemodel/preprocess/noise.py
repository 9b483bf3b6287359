"""The noise and the scale of a sinogram, estimated so that edges and stray pixels do not count."""

import math

import numpy as np
from scipy.special import ndtri

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.scan.geometry import Geometry, column_mm

MIN_SNR = 4.0
"""The signal-to-noise ratio below which a signal shows nothing."""
MEDIAN_PER_SIGMA = ndtri(0.75)
"""The median size of a normal variable, in standard deviations."""
# The rays are sorted by their values into this many groups, each with its own noise.
_GROUPS = 8


def sample_views(sinogram: Array) -> Array:
    """128 to 255 of the views, or all of fewer. That is enough for any statistic."""
    return sinogram[:: max(1, len(sinogram) // 128)]


def robust_peak(sinogram: Array) -> float:
    """The largest line integral, apart from stray pixels."""
    return float(np.percentile(sample_views(sinogram), 99.5))


def white_sigma(values: Array, order: int = 2) -> float:
    """The standard deviation of the noise that is new at each step along the first axis.

    Differences of order n multiply white noise's variance by the binomial coefficient (2n over n).
    """
    differences = np.abs(np.diff(values, n=order, axis=0))
    if not differences.size:
        return 0.0
    return float(np.median(differences) / MEDIAN_PER_SIGMA / math.sqrt(math.comb(2 * order, order)))


def noise_sigma(sinogram: Array, scale: Array | float = 1) -> float:
    """The root-mean-square noise of each ray times its `scale`, from third differences along the detector.

    Their median is taken separately for rays of like values, since the noise grows with attenuation.
    """
    data = np.asarray(sample_views(sinogram), dtype=np.float64)
    scale = sample_views(np.broadcast_to(scale, sinogram.shape))[:, 1:-2]
    differences = (np.abs(np.diff(data, n=3, axis=1)) * scale).ravel() / math.sqrt(math.comb(6, 3))
    local_sums = (data[:, :-3] + data[:, 1:-2] + data[:, 2:-1] + data[:, 3:]).ravel()
    groups = np.array_split(differences[np.argsort(local_sums)], min(_GROUPS, differences.size))
    return float(np.sqrt(np.mean([(np.median(group) / MEDIAN_PER_SIGMA) ** 2 for group in groups])))


def shows_object(sinogram: Array) -> bool:
    """Whether the line integrals hold more than air and noise."""
    return robust_peak(sinogram) > MIN_SNR * noise_sigma(sinogram)


def typical_attenuation(sinogram: Array, geometry: Geometry) -> float:
    """The attenuation, per unit length, of the uniform disc whose views have the same sum and sum of squares.

    A disc of radius r and attenuation mu has the sum pi r² mu, and the sum of squares 16 r³ mu² / 3.
    """
    data = np.maximum(sinogram, 0, dtype=np.float64)
    total = data.sum(axis=1).mean()
    squares = np.square(data).sum(axis=1).mean()
    return float(9 * np.pi**3 / 256 * squares**2 / total**3 / column_mm(geometry))
