"""Reading arrays between their samples."""

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array

# Lanczos's kernel, sinc(t) sinc(t / a), reaches this many samples to each side.
_LOBES = 4


def lanczos(values: Array, positions: F64, axis: int = 0) -> F32:
    """The values at these positions along one axis. Whole positions give exact copies, and the ends are repeated."""
    last = values.shape[axis] - 1
    nearest = np.rint(positions)
    if np.abs(positions - nearest).max() < 1e-6:
        return np.asarray(np.take(values, np.clip(nearest.astype(int), 0, last), axis), np.float32)
    taps = np.floor(positions)[:, None] + np.arange(1 - _LOBES, 1 + _LOBES)
    distances = positions[:, None] - taps
    weights = np.sinc(distances) * np.sinc(distances / _LOBES)
    weights /= weights.sum(axis=1, keepdims=True)
    gathered = np.moveaxis(values, axis, 0)[np.clip(taps.astype(int), 0, last)]
    return np.asarray(np.moveaxis(np.einsum("pt,pt...->p...", weights.astype(np.float32), gathered), 0, axis))


def bilinear(image: Array, rows: F64, columns: F64) -> F32:
    """[y, x, ...] at the points that `rows` and `columns` give for each new pixel. It is zero beyond the image."""
    size = len(image)
    rows, columns = np.broadcast_arrays(rows, columns)
    out = np.zeros((*rows.shape, *image.shape[2:]), np.float32)
    for row in (np.floor(rows), np.floor(rows) + 1):
        for column in (np.floor(columns), np.floor(columns) + 1):
            is_inside = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < size)
            weight = (1 - np.abs(rows - row)) * (1 - np.abs(columns - column)) * is_inside
            corner = image[np.clip(row, 0, size - 1).astype(int), np.clip(column, 0, size - 1).astype(int)]
            out += corner * weight.reshape(weight.shape + (1,) * (image.ndim - 2)).astype(np.float32)
    return out


def at_points(image: Array, pixel_mm: float, x_mm: F64, y_mm: F64) -> F32:
    """An image [y, x, ...] that is centred on the axis, at these distances from the axis."""
    middle = (len(image) - 1) / 2
    return bilinear(image, y_mm / pixel_mm + middle, x_mm / pixel_mm + middle)
