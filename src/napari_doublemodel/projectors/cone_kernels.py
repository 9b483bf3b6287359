"""The compiled core of the 3D projector.

A volume is [y, x, z], so a voxel column is a run of vectors. Every ray's shadow on the x-y plane is
steep, and it crosses a strip of grid rows in one or more *segments*. A segment adds up voxel columns
with the fan projector's weights, which all slices share. That sum is then stretched along z by the
magnification at the segment's middle, and added to the detector column. Going back does the same in
reverse, with the same weights. `plain.project_slab` is the same in NumPy.
"""

from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.compiled import inlined, kernel
from napari_doublemodel.base.lanes import WIDTH, broadcast, lane_numbers, load, maximum, minimum, prefetch, store

STRIP_ROWS = 16
_BLOCK_COLUMNS = 16

RAY = np.dtype(
    [
        ("left", float),  # its left end in grid row 0, counted from a blank column
        ("slope", float),  # grid columns per row
        ("inverse_slope", float),  # 1 / |slope|
        ("depth", float),  # its distance from the source in row 0, over that of the axis
        ("depth_per_row", float),
        ("column", np.int64),  # among the detector columns of all the views
        ("row_shift", float),  # of that column
    ]
)


@kernel
def resample_line(line: F32, origin: int, length: int, at: int, start: float, rate: float, sharpness: float) -> Any:
    """For the lanes i from `at`: the sum over k of line[origin + k] * hat(sharpness * (start + rate * i - k)).

    Neighbouring lanes want nearly neighbouring k, so a few shifted loads replace a gather. The line has
    `length` values, and a vector of zeros on each side.
    """
    first = start + rate * at
    drift = rate - 1
    spread = drift * (WIDTH - 1)
    half_width = 1 / sharpness
    low = max(int(np.floor(first + min(spread, 0) - half_width)) + 1, 1 - WIDTH)
    high = min(low + int(abs(spread) + 2 * half_width) + 1, length)
    miss = (lane_numbers() * drift + (first - low)) * sharpness
    total = broadcast(0)
    for shift in range(low, high):
        total = total + maximum(minimum(1 - miss, 1 + miss), 0) * load(line, origin + shift)
        miss = miss - sharpness
    return total


@kernel
def list_crossings(rays: Array, size: int, radius: float) -> tuple[Array, Array]:
    """The rays that cross each strip within `radius` of the axis, in blocks whose voxels stay in cache.

    Returns the rays, and where each strip's begin.
    """
    strips = -(-size // STRIP_ROWS)
    blocks = size // _BLOCK_COLUMNS + 2
    ends = np.zeros(strips * blocks + 1, np.int64)
    crossings = np.empty(0, np.int32)
    # A counting sort: the first pass counts each block's rays, and the second puts them in place.
    for filling in (False, True):
        for ray in range(len(rays)):
            for strip in range(strips):
                top = rays[ray].left + rays[ray].slope * (strip * STRIP_ROWS)
                bottom = top + rays[ray].slope * (STRIP_ROWS - 1)
                aside = max(abs(strip * STRIP_ROWS + (STRIP_ROWS - size) / 2) - STRIP_ROWS / 2, 0)
                half_width = min(np.sqrt(max(radius**2 - aside**2, 0)) + 2, (size + 1) / 2)
                if max(top, bottom) > (size + 1) / 2 - half_width and min(top, bottom) < (size + 1) / 2 + half_width:
                    block = strip * blocks + min(max(int((top + bottom) / 2), 0), size + 1) // _BLOCK_COLUMNS
                    if filling:
                        crossings[ends[block]] = ray
                        ends[block] += 1
                    else:
                        ends[block + 1] += 1
        if not filling:
            for block in range(1, ends.size):
                ends[block] += ends[block - 1]
            crossings = np.empty(ends[-1], np.int32)
    starts = np.zeros(strips + 1, np.int64)
    for strip in range(strips):
        starts[strip + 1] = ends[(strip + 1) * blocks - 1]
    return crossings, starts


@kernel
def move_strip(volume: F32, strip: F32, index: int, turned: bool, back: bool) -> None:
    """Copy a strip of the volume, turned a quarter if asked, into `strip`; going back, add `strip` to the volume."""
    size = volume.shape[0]
    slices = volume.shape[2]
    for row in range(STRIP_ROWS):
        y = index * STRIP_ROWS + row
        for x in range(size):
            own = strip[row, x + 1]
            if y >= size:
                for z in range(slices):
                    own[z] = 0
                continue
            theirs = volume[size - 1 - x, y] if turned else volume[y, x]
            if back:
                for z in range(slices):
                    theirs[z] += own[z]
            else:
                for z in range(slices):
                    own[z] = theirs[z]


@inlined
def _project_segment(
    strip: F32, cells: Array, shares: F32, rows: tuple[int, int], slices: tuple[int, int], line: F32
) -> None:
    """Add up the voxel columns that a ray's shadow crosses in some rows of the strip. The sum goes into `line`."""
    depth = strip.shape[2]
    for z in range(slices[0], slices[1], WIDTH):
        left_sum = broadcast(0)
        correction = broadcast(0)
        for row in range(np.uint64(rows[0]), np.uint64(rows[1])):
            value = load(strip, cells[row] + z)
            left_sum = left_sum + value
            correction = correction + (load(strip, cells[row] + z + depth) - value) * shares[row]
        store(line, WIDTH + z, left_sum + correction)


@inlined
def _spread_segment(strip: F32, cells: Array, shares: F32, rows: tuple[int, int], z: int, value: Any) -> None:
    """The transpose of `_project_segment`, for one vector of slices from `z` on."""
    depth = strip.shape[2]
    for row in range(np.uint64(rows[0]), np.uint64(rows[1])):
        cell = cells[row] + z
        right = value * shares[row]
        store(strip, cell, load(strip, cell) + (value - right))
        store(strip, cell + depth, load(strip, cell + depth) + right)


@kernel
def sweep_strip(
    strip: F32,
    index: int,
    rays: Array,
    crossings: Array,
    columns: F32,
    span: tuple[int, int],
    heights: tuple[float, float, int],
    segment: int,
    line: F32,
    back: bool,
) -> None:
    """Add the strip's line sums to the detector's `columns` or, going back, the columns to the strip.

    Each of the `rays` is a `RAY`. Only the columns in `span` take part.
    `heights` is the source's height in slices and in rows, and the number of rows. `columns` and the
    scratch `line` have a vector of zeros before each run of values, and after the last.
    """
    _, width, n_slices = strip.shape
    stride = columns.shape[1]
    source_slice, source_row, n_rows = heights
    # In each row of the strip, a ray is shared between one cell and the next to its right.
    cells = np.empty(STRIP_ROWS, np.int32)
    shares = np.empty(STRIP_ROWS, np.float32)
    zero = np.float32(0)
    one = np.float32(1)
    last_cell = np.float32(width - 2)
    for number, ray in enumerate(crossings):
        column = rays[ray].column
        if not span[0] <= column < span[1]:
            continue
        # Detector columns come from far away in memory.
        upcoming = rays[crossings[min(number + 2, len(crossings) - 1)]].column * stride + WIDTH
        for at in range(0, n_rows, WIDTH):
            prefetch(columns, upcoming + at)

        left = np.float32(rays[ray].left + rays[ray].slope * (index * STRIP_ROWS))
        slope = np.float32(rays[ray].slope)
        inverse_slope = np.float32(rays[ray].inverse_slope)
        for row in range(STRIP_ROWS):
            position = min(max(left + slope * np.float32(row), zero), last_cell)
            whole = np.floor(position)
            shares[row] = max((position - whole - one) * inverse_slope + one, zero)
            cells[row] = (np.int32(whole) + np.int32(row * width)) * np.int32(n_slices)

        origin = column * stride + WIDTH
        for top in range(0, STRIP_ROWS, segment):
            rows = (top, top + segment)
            # At this depth, detector row r sees the slice first_slice + depth * r.
            depth = max(rays[ray].depth + rays[ray].depth_per_row * (index * STRIP_ROWS + top + (segment - 1) / 2), 0.1)
            first_slice = source_slice - depth * (source_row - rays[ray].row_shift)
            lowest = max(int(first_slice), 0) // WIDTH * WIDTH
            highest = min(int(first_slice + depth * (n_rows - 1)) + 2, n_slices)
            if back:
                magnified = 1 / depth
                for z in range(lowest, highest, WIDTH):
                    value = resample_line(columns, origin, n_rows, z, -first_slice * magnified, magnified, depth)
                    _spread_segment(strip, cells, shares, rows, z, value)
            else:
                _project_segment(strip, cells, shares, rows, (lowest, highest), line)
                for at in range(0, n_rows, WIDTH):
                    value = resample_line(line, WIDTH, n_slices, at, first_slice, depth, 1.0)
                    store(columns, origin + at, load(columns, origin + at) + value)
