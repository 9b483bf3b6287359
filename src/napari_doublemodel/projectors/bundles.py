"""A projector for one image and any angles, with sixteen neighbouring rays in the lanes.

In one row of the grid such a bundle crosses nearly consecutive pixels. A few loads, each one pixel further on,
therefore meet every ray's pixels without a gather; each is weighted by the share of the ray that it holds.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Mask, kernel
from napari_doublemodel.base.lanes import WIDTH, after, greater, lesser, load, padded, splat, store
from napari_doublemodel.base.threads import split
from napari_doublemodel.projectors.vectors import steep_rays
from napari_doublemodel.scan.geometry import Geometry, Grid, column_mm

_BAND_ROWS = 32
# A ray that is steeper than this would overflow its weights.
_LEAST_SLOPE = 1e-4


@kernel
def _gather(plane: F32, cell: int, past: Any, inverse: Any, taps: int) -> Any:
    """`past - k * inverse`, kept within 0 and 1, is the share of each ray that lies in tap k or beyond."""
    total = pixels = load(plane, cell)
    for tap in range(1, taps):
        past, following = past - inverse, load(plane, cell + tap)
        total, pixels = total + greater(lesser(past, 1), 0) * (following - pixels), following
    return total


@kernel
def _scatter(plane: F32, cell: int, past: Any, inverse: Any, taps: int, value: Any) -> None:
    """The taps are added up in two vectors first: a load straight after a store one pixel to its side would stall."""
    low = high = beyond = splat(0)
    for tap in range(taps - 1, -1, -1):
        here = greater(lesser(past - inverse * tap, 1), 0) * value
        low, high, beyond = after(0, low) + (here - beyond), after(low, high), here
        if tap % WIDTH == 0:
            store(plane, cell + tap, load(plane, cell + tap) + low)
            store(plane, cell + tap + WIDTH, load(plane, cell + tap + WIDTH) + high)
            low = high = splat(0)


@kernel
def _sweep(
    plane: F32, size: int, lanes: F32, ends: F32, sums: F32, bands: tuple[int, int], span: tuple[int, int], back: bool
) -> None:
    """Add the plane's line sums to `sums` or, going back, `sums` to the plane.

    For each bundle, `lanes` holds each ray's left end in row 0 less its lane, its slope, and 1 / |that|. `ends` holds
    the first two of these for the first and the last lane, how far the lanes between stray from them, and
    the greatest |slope|.
    """
    width = plane.shape[1]
    pad, cells, lefts = (width - size) // 2, np.empty(_BAND_ROWS, np.int32), np.empty(_BAND_ROWS, np.float32)
    counts = np.arange(_BAND_ROWS).astype(np.float32)
    for top in range(bands[0] * _BAND_ROWS, bands[1] * _BAND_ROWS, _BAND_ROWS):
        starts = ((top + np.arange(_BAND_ROWS)) * width + pad).astype(np.int32)
        for bundle in range(span[0], span[1]):
            one, one_slope, other, other_slope, stray = (
                ends[bundle, 0],
                ends[bundle, 1],
                ends[bundle, 2],
                ends[bundle, 3],
                ends[bundle, 4],
            )
            one, other = one + one_slope * np.float32(top), other + other_slope * np.float32(top)
            one_end, other_end = (
                one + one_slope * np.float32(_BAND_ROWS - 1),
                other + other_slope * np.float32(_BAND_ROWS - 1),
            )
            if (
                max(one, other, one_end, other_end) + stray + WIDTH < 0
                or min(one, other, one_end, other_end) - stray > size
            ):
                continue
            slope, inverse = load(lanes, (3 * bundle + 1) * WIDTH), load(lanes, (3 * bundle + 2) * WIDTH)
            start, value, most = (
                load(lanes, 3 * bundle * WIDTH) + slope * top,
                load(sums, bundle * WIDTH),
                np.float32(0),
            )
            for row in range(_BAND_ROWS):
                a, b = one + one_slope * counts[row], other + other_slope * counts[row]
                lefts[row] = np.floor(min(a, b) - stray)
                cells[row] = np.int32(lefts[row]) + starts[row]
                most = max(most, max(a, b) - lefts[row])
            taps = int(most + stray + ends[bundle, 5]) + 1
            for row in range(_BAND_ROWS):
                past = (start + slope * counts[row] - lefts[row]) * inverse + 1
                if back:
                    _scatter(plane, cells[row], past, inverse, taps, value)
                else:
                    value = value + _gather(plane, cells[row], past, inverse, taps)
            if not back:
                store(sums, bundle * WIDTH, value)


def _bundled(rays: F64, chosen: Mask, size: int) -> Array:
    """[bundle, lane] of flat indices into [view, column], rising along the grid's rows; -1 for a lane that is spare."""
    bundles = []
    for view in np.flatnonzero(chosen.any(axis=1)):
        columns = np.flatnonzero(chosen[view])
        for run in np.split(columns, np.flatnonzero(np.diff(columns) > 1) + 1):
            at = rays[view, run, 0] + rays[view, run, 1] * size / 2
            # On a detector much finer than the grid, every second or third ray is about a pixel on.
            stride = min(max(1, round((run.size - 1) / max(abs(at[-1] - at[0]), 1e-9))), run.size)
            ordered = np.full(-(-run.size // (WIDTH * stride)) * WIDTH * stride, -1)
            ordered[: run.size] = view * chosen.shape[1] + (run if at[0] <= at[-1] else run[::-1])
            bundles.append(ordered.reshape(-1, WIDTH, stride).swapaxes(1, 2).reshape(-1, WIDTH))
    every = np.concatenate(bundles) if bundles else np.zeros((0, WIDTH), int)
    return every[every[:, 0] >= 0]


class _Pass:
    """The rays that are steep in the image as it stands, or once it is turned a quarter."""

    def __init__(self, rays: F64, chosen: Mask, length_mm: F32, size: int) -> None:
        indices = _bundled(rays, chosen, size)
        self.used = indices >= 0
        self.rays, self.length_mm = indices[self.used], length_mm.ravel()[indices[self.used]]
        # A spare lane runs a pixel beside the one before it.
        last = np.minimum(np.arange(WIDTH), self.used.sum(axis=1, keepdims=True) - 1)
        own = rays.reshape(-1, 3)[np.take_along_axis(indices, last, axis=1)]
        left, slope = own[..., 0] - 1 - last, own[..., 1]
        self.lanes = np.stack([left, slope, 1 / np.maximum(np.abs(slope), _LEAST_SLOPE)], axis=1).astype(np.float32)
        stray, spread = np.zeros((2, len(left)))
        for at in (left, left + slope * (size + _BAND_ROWS)):
            stray = np.maximum(
                stray, np.abs(at - np.linspace(at[:, 0], at[:, -1], WIDTH, axis=1)).max(axis=1, initial=0)
            )
            spread = np.maximum(spread, np.ptp(at, axis=1))
        widest = np.abs(slope).max(axis=1, initial=0)
        self.ends = np.stack([left[:, 0], slope[:, 0], left[:, -1], slope[:, -1], stray + 1e-3, widest], axis=1).astype(
            np.float32
        )
        pad = padded(math.ceil((spread + 2 * stray).max(initial=0)) + _BAND_ROWS + 3 * WIDTH + 4)
        # An odd number of cache lines in a row keeps a band's rows from evicting each other.
        self.plane = np.zeros((-(-size // _BAND_ROWS) * _BAND_ROWS, (padded(size) + 2 * pad) | WIDTH), np.float32)
        first = (self.plane.shape[1] - size) // 2
        self.image = self.plane[:size, first : first + size]

    def project(self, sums: F32, first: int, last: int) -> None:
        bands = (0, len(self.plane) // _BAND_ROWS)
        _sweep(self.plane, len(self.image), self.lanes, self.ends, sums, bands, (first, last), False)

    def smear(self, sums: F32, first: int, last: int) -> None:
        _sweep(self.plane, len(self.image), self.lanes, self.ends, sums, (first, last), (0, len(sums)), True)


def loads_per_row(geometry: Geometry, grid: Grid) -> float:
    """About how many loads a bundle takes in each row. The more its rays' spacing differs from a pixel, the more."""
    spacing = column_mm(geometry) / grid.pixel_mm / np.cos(np.linspace(0, np.pi / 4, 9))
    reach = grid.size * grid.pixel_mm / 4 / (geometry.source_origin_mm or np.inf)
    return float(2 + (WIDTH - 1) * np.mean(np.hypot(spacing * np.maximum(1, np.round(1 / spacing)) - 1, reach)))


class BundleProjector:
    step_margin, cost = 1.0, 1.0

    def __init__(self, geometry: Geometry, grid: Grid, threads: int) -> None:
        self.geometry, self.grid, self._threads = geometry, grid, threads
        rays, flat, length_mm = steep_rays(geometry, grid, np.array(geometry.angles_deg))
        self._passes = [_Pass(rays, chosen, length_mm, grid.size) for chosen in (~flat, flat)]

    def _project(self, image: F32) -> F32:
        sinogram = np.empty(self.geometry.shape, np.float32)
        for turns, part in enumerate(self._passes):
            part.plane.fill(0)
            part.image[:] = np.rot90(image, -turns)
            sums = np.zeros(part.used.shape, np.float32)
            split(partial(part.project, sums), len(sums), self._threads, least=64)
            sinogram.ravel()[part.rays] = sums[part.used] * part.length_mm
        return sinogram

    def _smear(self, sinogram: F32) -> F32:
        for part in self._passes:
            part.plane.fill(0)
            sums = np.zeros(part.used.shape, np.float32)
            sums[part.used] = sinogram.take(part.rays) * part.length_mm
            split(partial(part.smear, sums), len(part.plane) // _BAND_ROWS, self._threads, least=2)
        return np.asarray(self._passes[0].image + np.rot90(self._passes[1].image))

    def forward(self, images: Sequence[F32]) -> list[F32]:
        return [self._project(image) for image in images]

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        return [self._smear(sinogram) for sinogram in sinograms]
