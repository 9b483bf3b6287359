"""Numbers read straight off a sinogram."""

import math

import numpy as np
from scipy.special import ndtri

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.scan.geometry import Geometry, column_mm

LEAST_SIGNAL = 4.0
"""What is less than this many times its noise shows nothing."""
# Noise is judged at so many levels of signal.
_LEVELS = 8


def some(sinogram: Array) -> Array:
    """Enough views for any statistic."""
    return sinogram[:: max(1, len(sinogram) // 128)]


def deepest(sinogram: Array) -> float:
    """The deepest shadow, stray pixels apart."""
    return float(np.percentile(some(sinogram), 99.5))


def white_sigma(values: Array, order: int = 2) -> float:
    """The noise that is new at each step along the first axis. The median ignores edges."""
    rough = np.abs(np.diff(values, n=order, axis=0))
    return float(np.median(rough) / ndtri(0.75) / math.sqrt(math.comb(2 * order, order))) if rough.size else 0.0


def noise_sigma(sinogram: Array, scale: Array | float = 1) -> float:
    """The root-mean-square noise of each ray times its `scale`, from third differences along the detector.

    Their median is taken separately for each level of signal, since the noise grows with attenuation.
    """
    data = np.asarray(some(sinogram), dtype=np.float64)
    scale = some(np.broadcast_to(scale, sinogram.shape))[:, 1:-2]
    rough = (np.abs(np.diff(data, n=3, axis=1)) * scale).ravel() / math.sqrt(math.comb(6, 3))
    level = (data[:, :-3] + data[:, 1:-2] + data[:, 2:-1] + data[:, 3:]).ravel()
    groups = np.array_split(rough[np.argsort(level)], min(_LEVELS, rough.size))
    return float(np.sqrt(np.mean([(np.median(group) / ndtri(0.75)) ** 2 for group in groups])))


def typical_attenuation(sinogram: Array, geometry: Geometry) -> float:
    """The attenuation of the uniform disc whose views have the same sum and sum of squares."""
    data = np.maximum(sinogram, 0, dtype=np.float64)
    total = data.sum(axis=1).mean()
    squares = np.square(data).sum(axis=1).mean()
    return float(9 * np.pi**3 / 256 * squares**2 / total**3 / column_mm(geometry))
