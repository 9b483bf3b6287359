"""Between coarse and fine samples: linear interpolation, and binning."""

import numpy as np
from scipy import sparse

from napari_doublemodel.base.arrays import F32, F64, Array


def linear_weights(positions: F64, length: int) -> sparse.csr_array:
    """[position, sample]: linear interpolation along one axis. The ends are repeated."""
    clipped = np.clip(positions, 0, length - 1)
    return sparse.csr_array(np.maximum(0, 1 - np.abs(clipped[:, None] - np.arange(length))).astype(np.float32))


def enlarged(image: F32, size: int) -> F32:
    """On a finer grid of the same width, by linear interpolation along y and x."""
    weights = linear_weights(np.asarray((np.arange(size) + 0.5) * len(image) / size - 0.5, np.float64), len(image))
    for _ in range(2):
        image = (weights @ image.reshape(len(image), -1)).reshape(size, *image.shape[1:]).swapaxes(0, 1)
    return image


def binned_columns(data: Array, factor: int) -> Array:
    """The mean of each `factor` columns of [view, column, ...]. Any that are left over are dropped."""
    n_columns = data.shape[1] // factor
    return np.asarray(data[:, : n_columns * factor].reshape(len(data), n_columns, factor, *data.shape[2:]).mean(axis=2))
