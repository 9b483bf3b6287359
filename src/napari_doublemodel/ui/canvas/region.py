"""A region drawn in a Shapes or Labels layer, as a mask on the reconstruction's grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.ndimage import affine_transform
from skimage.draw import polygon2mask

from napari_doublemodel.base.arrays import F64, Array, Mask

Region = Callable[[int], Mask]
"""From the grid's size, which is known only once the scan has been read, to the mask."""


def _to_grid(layer: Any, points: Array) -> F64:
    lead = (0,) * (layer.ndim - 2)
    return np.array([layer.data_to_world((*lead, *point[-2:]))[-2:] for point in points])


def _outline(kind: str, corners: F64) -> F64:
    if kind != "ellipse":
        return corners
    turn = np.linspace(0, 2 * np.pi, 90)[:, None]
    across = (corners[1] - corners[0]) / 2
    down = (corners[3] - corners[0]) / 2
    return np.asarray(corners.mean(axis=0) + np.cos(turn) * across + np.sin(turn) * down)


def snapshot(layer: Any) -> Region:
    """The layer as it is now, safe to use on another thread. All its planes count."""
    if hasattr(layer, "shape_type"):
        shapes = zip(layer.shape_type, layer.data, strict=True)
        outlines = [_outline(kind, _to_grid(layer, points)) for kind, points in shapes if kind not in ("line", "path")]
        return lambda size: np.any(
            [np.zeros((size, size), bool), *(polygon2mask((size, size), each) for each in outlines)], axis=0
        )
    labels = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    painted = labels.reshape(-1, *labels.shape[-2:]).any(axis=0).astype(np.uint8)
    origin, down, across = _to_grid(layer, np.array([(0, 0), (1, 0), (0, 1)]))
    inverse = np.linalg.inv(np.stack([down - origin, across - origin], axis=1))
    return lambda size: affine_transform(painted, inverse, -inverse @ origin, (size, size), order=0) > 0
