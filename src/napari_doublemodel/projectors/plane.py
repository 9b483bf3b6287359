"""Four interleaved images, and the steep rays that cross them."""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors import kernels
from napari_doublemodel.projectors.kernels import BAND_EDGES, LANES

# In columns per row. A steeper ray is given this slope, so that its rows per column stay finite.
_LEAST_SLOPE = 1e-7


class Plane:
    def __init__(self, size: int, rays: F64, threads: int) -> None:
        """`rays` are as `steep_rays` makes them."""
        left, slope, _ = rays.reshape(-1, 3).T
        rise = 1 / np.where(np.abs(slope) < _LEAST_SLOPE, _LEAST_SLOPE, slope)
        top = 0.5 - (left + np.abs(slope) / 2 - 1) * rise
        bands = size // BAND_EDGES + 1
        # The first edge beyond where the ray enters the grid's rows, and the first beyond where it leaves them.
        enters, leaves = np.clip(np.floor(np.sort([-top / rise, (size - top) / rise], axis=0)) + 1, 0, size + 1)
        reach = np.column_stack([enters // BAND_EDGES, np.ceil(leaves / BAND_EDGES)]).astype(np.int32)
        reach[enters == leaves] *= ((enters > 0) & (enters <= size))[enters == leaves, None]
        self._size = size
        self._threads = threads
        self._rays = np.column_stack([top, rise])
        self._reach = reach
        self._ends = np.minimum(np.where(rise > 0, reach[:, 1], reach[:, 0]) * BAND_EDGES, size + 1)
        self.pixels = np.zeros((size + 2, size, LANES), np.float32)
        self.images = self.pixels[1:-1].swapaxes(0, 1)
        # An odd number of cache lines on an edge keeps a band's edges from evicting each other.
        self._steps = np.zeros((bands * BAND_EDGES, 4 * ((size + 5) // 4 | 1), LANES), np.float32)
        self._bands = self._steps.reshape(bands, -1)
        self._totals = np.zeros((size + 2, LANES))
        self.n_sums = len(rise) * LANES

    def project(self) -> F32:
        split(partial(kernels.run_down, self.pixels, self._steps, self._totals), self._size + 1, self._threads, 256)
        sums = np.zeros(self.n_sums, np.float32)
        sweep = partial(kernels.sweep, self._bands, self._size, self._rays, self._reach, sums, (0, len(self._bands)))
        split(lambda *span: sweep(span, False), len(self._rays), self._threads, least=1024)
        kernels.close_rays(sums, self._totals, self._rays, self._ends, False)
        return sums

    def smear(self, sums: F32) -> None:
        """Replace the images with the back-projection of `sums`, which is overwritten."""
        totals = np.zeros_like(self._totals)
        kernels.close_rays(sums, totals, self._rays, self._ends, True)
        self._steps.fill(0)
        sweep = partial(kernels.sweep, self._bands, self._size, self._rays, self._reach, sums)
        split(lambda *bands: sweep(bands, (0, len(self._rays)), True), len(self._bands), self._threads)
        split(partial(kernels.run_up, self.pixels, self._steps, totals), self._size, self._threads, 256)
        self._steps[self._size + 1 :] = self._steps[:, self._size + 1 :] = 0
