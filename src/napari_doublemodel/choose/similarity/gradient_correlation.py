"""Gradient correlation: whether the twins' edges coincide, whatever their brightness."""

import numpy as np
from scipy.ndimage import uniform_filter

from napari_doublemodel.base.arrays import F32, Mask


def gradient_correlation(a: F32, b: F32, mask: Mask) -> tuple[float, F32]:
    """The mean over x and y of the correlation between the images' central differences."""
    score = 0.0
    disagreement = np.zeros_like(a)
    for axis in (0, 1):
        slope_a, slope_b = (np.asarray(np.gradient(image, axis=axis)) for image in (a, b))
        (aa, ab), (_, bb) = np.cov(slope_a[mask], slope_b[mask]) + 1e-12
        score += ab / np.sqrt(aa * bb) / 2
        disagreement += (slope_a - slope_b) ** 2 / np.float32(4 * np.sqrt(aa * bb))
    return float(score), np.minimum(uniform_filter(disagreement, 5), 1)
