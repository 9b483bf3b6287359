"""How much each ray's misfit counts: the B in |B (A x - y)|^2 / 2."""

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.scan.geometry import Geometry, axis_column
from napari_doublemodel.solve.static_steps import arc_steps, centred_columns

# Rays brighter than this share of the shadow count in full. Air's true weight would only slow the solver.
_FULL_WEIGHT_QUANTILE = 0.35
# Below this share of a typical count a ray is not only noisy but biased, and its weight falls faster.
_BIASED_COUNT = 0.02
_LEAST_WEIGHT = 1e-5
# A starved ray spoils its neighbours within this many columns.
_BESIDE_COLUMNS = 5
# On the wall of a centred tube, offsets get this share of their freedom.
_FREEDOM_ON_A_WALL = 0.1
# Line integrals beyond these are no counts, and would overflow.
_COUNTABLE = (-5, 30)
# A ray is in the object's shadow from this share of a deep line integral.
_LEAST_SHADOW = 0.05
_DEEP_PERCENTILE = 90


def typical_count(data: Array) -> float:
    """The count of a typical ray through the object, as a share of the open beam's."""
    line_integrals = np.clip(data, *_COUNTABLE, dtype=np.float32)
    shadow = line_integrals[line_integrals >= _LEAST_SHADOW * np.percentile(line_integrals, _DEEP_PERCENTILE)]
    return float(np.exp(-np.quantile(shadow, _FULL_WEIGHT_QUANTILE))) if shadow.size else 1.0


def count_weights(data: Array, typical: float | None = None) -> F32:
    """Each ray's count relative to a typical one's, at most 1. Its own noise would bias that, so it is smoothed."""
    line_integrals = np.clip(data, *_COUNTABLE, dtype=np.float32)
    counts = np.maximum(uniform_filter(np.exp(-line_integrals), 3, axes=range(1, data.ndim)), np.exp(-_COUNTABLE[1]))
    # Beside an edge the mean is the bright side's, and would lend a starved ray its weight.
    counts = np.minimum(counts, 3 * np.exp(-line_integrals))
    share = np.minimum(counts / np.float32(typical or typical_count(data)), 1)
    return np.asarray(np.maximum(share * np.minimum(share / _BIASED_COUNT, 1), _LEAST_WEIGHT), np.float32)


def stripe_spreads(data: Array, geometry: Geometry, stripes: float) -> F32 | None:
    """For each detector pixel, the spread of its unknown offset over that of the noise.

    It is small on the walls of anything centred on the axis, which free offsets would erase.
    """
    if not stripes:
        return None
    rows = np.moveaxis(np.atleast_3d(data), 2, 0)
    walls = np.stack([centred_columns(arc_steps(row), axis_column(geometry)) for row in rows], axis=1)
    return np.where(walls, _FREEDOM_ON_A_WALL * stripes, stripes).reshape(data.shape[1:]).astype(np.float32)


class DataTerm:
    """Weights for the rays, and an unknown offset for each detector pixel; either may be absent.

    Solving for the offsets under a square penalty comes to the same as trusting each pixel's mean over the views less,
    so they never need to be stored. With the square roots w of one pixel's weights, and the spread s of its offset,

        B = (I - u uᵀ) diag(w),   u = w sqrt((1 - (1 + s² |w|²)^(-1/2)) / |w|²).
    """

    def __init__(
        self,
        data: Array,
        *,
        weighted: bool = False,
        spreads: F32 | None = None,
        typical: float | None = None,
        pixels: Array | None = None,
    ) -> None:
        """Where the views are cutouts, `pixels` numbers the detector pixel of each ray."""
        self.spreads = spreads
        self._pixels = pixels
        self._root_weights = np.sqrt(count_weights(data, typical)) if weighted else None
        self._offset_mode: F32 | None = None
        if spreads is not None:
            root = self._root_weights
            if root is None:
                root = np.ones((len(data), *np.ones(data.ndim - 1, int)), np.float32)
            total = self._over_views(np.square(root))
            self._offset_mode = root * np.sqrt((1 - (1 + spreads**2 * total) ** -0.5) / total)

    def _over_views(self, values: F32) -> F32:
        """For each ray, the sum over all the rays of its detector pixel."""
        if self._pixels is None:
            return np.asarray(values.sum(axis=0))
        sums = np.bincount(self._pixels.ravel(), np.broadcast_to(values, self._pixels.shape).ravel())
        return np.asarray(sums.astype(np.float32)[self._pixels])

    def clear_rays(self, views: Mask) -> Mask | None:
        """Of these views, the rays with no starved one beside them; None without weights."""
        if self._root_weights is None:
            return None
        return np.asarray(minimum_filter1d(self._root_weights[views], _BESIDE_COLUMNS, axis=1) ** 2 > _BIASED_COUNT)

    def _without_offsets(self, values: F32) -> None:
        if self._offset_mode is not None:
            values -= self._offset_mode * self._over_views(self._offset_mode * values)

    def apply(self, values: F32) -> F32:
        """B times the values, in place."""
        if self._root_weights is not None:
            values *= self._root_weights
        self._without_offsets(values)
        return values

    def transposed(self, values: F32) -> F32:
        """Bᵀ times the values, in place."""
        self._without_offsets(values)
        if self._root_weights is not None:
            values *= self._root_weights
        return values
