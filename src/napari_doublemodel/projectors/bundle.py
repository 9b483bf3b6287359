"""Four interleaved images, and the steep rays that cross them."""

from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors import kernels
from napari_doublemodel.projectors.kernels import LANES, STRIP_EDGES

# In columns per row. A steeper ray is given this slope, so that its rows per column stay finite.
_LEAST_SLOPE = 1e-7


class Bundle:
    """Four images in the lanes of one array, with the tables that `kernels` needs to trace steep rays through them."""

    def __init__(self, size: int, lines: F64, threads: int) -> None:
        """`lines` are those of `SteepRays`."""
        self._size = size
        self._threads = threads
        left, slope, _ = lines.reshape(-1, 3).T
        rows_per_edge = 1 / np.where(np.abs(slope) < _LEAST_SLOPE, _LEAST_SLOPE, slope)
        row_at_edge_0 = 0.5 - (left + np.abs(slope) / 2 - 1) * rows_per_edge
        self._rays = np.column_stack([row_at_edge_0, rows_per_edge])
        self._strip_range = _strips_crossed(row_at_edge_0, rows_per_edge, size)
        # On its way down, a ray leaves its strips at the last if it runs to the right, and at the first otherwise.
        exit_strip = np.where(rows_per_edge > 0, self._strip_range[:, 1], self._strip_range[:, 0])
        self._exit_columns = np.minimum(exit_strip * STRIP_EDGES, size + 1)
        self.n_sums = len(rows_per_edge) * LANES

        self.pixels = np.zeros((size + 2, size, LANES), np.float32)
        """[column, row, lane], with a blank column on each side."""
        self.images = self.pixels[1:-1].swapaxes(0, 1)
        """The same memory as [row, column, lane]."""
        n_strips = size // STRIP_EDGES + 1
        # An odd number of cache lines on an edge keeps a strip's edges from evicting each other.
        self._steps = np.zeros((n_strips * STRIP_EDGES, 4 * ((size + 5) // 4 | 1), LANES), np.float32)
        self._strips = self._steps.reshape(n_strips, -1)
        self._totals = np.zeros((size + 2, LANES))

    def project(self) -> F32:
        """The sum along each ray in each image, as [ray, lane] flattened.

        One row of the grid counts as a length of 1.
        """
        split(partial(kernels.run_down, self.pixels, self._steps, self._totals), self._size + 1, self._threads, 256)
        sums = np.zeros(self.n_sums, np.float32)
        all_strips = (0, len(self._strips))
        sweep = partial(kernels.sweep, self._strips, self._size, self._rays, self._strip_range, sums, all_strips)
        split(lambda *rays: sweep(rays, False), len(self._rays), self._threads, least=1024)
        kernels.close_rays(sums, self._totals, self._rays, self._exit_columns, False)
        return sums

    def back_project(self, sums: F32) -> None:
        """Replace the images with the back-projection of `sums`, which is overwritten."""
        totals = np.zeros_like(self._totals)
        kernels.close_rays(sums, totals, self._rays, self._exit_columns, True)
        self._steps.fill(0)
        all_rays = (0, len(self._rays))
        sweep = partial(kernels.sweep, self._strips, self._size, self._rays, self._strip_range, sums)
        split(lambda *strips: sweep(strips, all_rays, True), len(self._strips), self._threads)
        split(partial(kernels.run_up, self.pixels, self._steps, totals), self._size, self._threads, 256)
        self._steps[self._size + 1 :] = 0
        self._steps[:, self._size + 1 :] = 0


def _strips_crossed(row_at_edge_0: F64, rows_per_edge: F64, size: int) -> Array:
    """[ray, 2]: the first strip that each ray crosses within the grid's rows, and the one after its last."""
    at_top = -row_at_edge_0 / rows_per_edge
    at_bottom = (size - row_at_edge_0) / rows_per_edge
    first_edge, stop_edge = np.clip(np.floor(np.sort([at_top, at_bottom], axis=0)) + 1, 0, size + 1)
    strips = np.column_stack([first_edge // STRIP_EDGES, np.ceil(stop_edge / STRIP_EDGES)]).astype(np.int32)
    misses_grid = (first_edge == stop_edge) & ((first_edge <= 0) | (first_edge > size))
    strips[misses_grid] = 0
    return strips
