"""Numbers read straight off a sinogram."""

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.scan.geometry import Geometry, column_mm

SECOND_DIFFERENCE_GAIN = 6
"""The variance of white noise's second differences, over its own."""
_THIRD_DIFFERENCE_GAIN = 20
# The median of a normal variable's size, in standard deviations.
_MEDIAN_SIGMAS = 0.6745
# Noise is judged on so many views, at so many levels of signal.
_VIEWS, _LEVELS = 128, 8


def noise_sigma(sinogram: Array, scale: Array | float = 1) -> float:
    """The root-mean-square noise of each ray times its `scale`, from third differences along the detector.

    The median ignores edges. It is taken separately for each level of signal, since the noise
    grows with attenuation.
    """
    data = np.asarray(sinogram[:: max(1, len(sinogram) // _VIEWS)], dtype=np.float64)
    scale = np.broadcast_to(scale, sinogram.shape)[:: max(1, len(sinogram) // _VIEWS), 1:-2]
    rough = (np.abs(np.diff(data, n=3, axis=1)) * scale).ravel() / np.sqrt(_THIRD_DIFFERENCE_GAIN)
    level = (data[:, :-3] + data[:, 1:-2] + data[:, 2:-1] + data[:, 3:]).ravel()
    groups = np.array_split(rough[np.argsort(level)], min(_LEVELS, rough.size))
    return float(np.sqrt(np.mean([(np.median(group) / _MEDIAN_SIGMAS) ** 2 for group in groups])))


def typical_attenuation(sinogram: Array, geometry: Geometry) -> float:
    """The attenuation of the uniform disc whose views have the same sum and sum of squares."""
    data = np.maximum(sinogram, 0, dtype=np.float64)
    total, squares = data.sum(axis=1).mean(), np.square(data).sum(axis=1).mean()
    return float(9 * np.pi**3 / 256 * squares**2 / total**3 / column_mm(geometry))
