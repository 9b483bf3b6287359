"""The compiled core of FDK: a hierarchical back-projection, in two stages for each square *tile* of voxel columns.

1. The tile's shadow is cut out of each view, centred and scaled to the tile. Seen so, a small tile changes slowly from
   view to view. So the cutouts are shared among a few evenly spaced angles, the *nodes*, and summed into one *table*
   for each.
2. The tables are back-projected into the tile, as if they were views from the nodes' angles.

A tile of 32 voxels needs about 200 nodes in a turn, however many views there are. `plain.back_project_cone` gives the
plain sum that this stands for.

Source: Basu and Bresler, "O(N² log N) filtered backprojection reconstruction algorithm for tomography",
doi:10.1109/83.869187, with one level.
"""

from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import inlined, kernel
from napari_doublemodel.base.lanes import WIDTH, broadcast, load, store, transpose_eight
from napari_doublemodel.solve.fbp import NEAREST_DEPTH

CHUNK = 2 * WIDTH
"""So many slices of a voxel column stay in registers while the tables are added to them."""
SECTION = 2 * CHUNK
"""A table serves so many slices, so that all a tile's tables stay in cache."""
_ROWS_AT_ONCE = 16  # of a table, which then stay in the fastest cache
_MOST_BLOCKS = 10  # of 16 columns in a table. Only a tile that touches the source would need more
_PATCH = 4  # voxel columns along each side of a square that fills the lanes


class Tiling(NamedTuple):
    """Lengths are in detector columns, and heights in slices."""

    tile: int
    pixel: float
    axis: float
    inverse_distance: float
    axis_x: float
    axis_y: float
    """These five are those of `in_plane_of`."""
    spread: float
    """1 where rays diverge along the axis, and otherwise 0."""
    source_slice: float
    source_row: float


class Nodes(NamedTuple):
    """How some views are shared among the nodes."""

    angles_rad: F64
    starts: Array
    """The views from `starts[k]` to `starts[k + 1]` lie between node k and the next."""
    views: Array
    turns: Array
    """exp(i angle) of each view."""
    shares: F32
    """What the next node gets of each view."""
    sharpening: float
    """Sharing blurs along the angle. So much of a table's difference from its neighbours is added, to undo that."""
    phase: float
    """The tables' rows lie so far off the slices. With none, the middle of a tile would be sharper than its rim."""


class _Shape(NamedTuple):
    """Of the tables of one tile and section. They have two samples for each detector column."""

    x: float
    y: float
    """From the axis to the tile's middle, with y upward."""
    height: float
    """Of row 0, from the source."""
    n_rows: int
    n_columns: int


@inlined
def _cubic(share: float, a: float) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Keys's four weights, for a point that lies `share` beyond the second sample."""
    t = np.float32(share)
    u = np.float32(1) - t
    first = np.float32(a) * t * u * u
    last = np.float32(a) * t * t * u
    blend = t * t * (np.float32(3) - np.float32(2) * t)
    return first, np.float32(1) - blend - last, blend - first, last


@inlined
def _seen(tiling: Tiling, x: float, y: float, cos: float, sin: float) -> tuple[float, float]:
    """A point's distance from the axis on the detector, and its magnification."""
    magnified = 1 / max(1 + tiling.inverse_distance * (y * cos - x * sin), NEAREST_DEPTH)
    return (y * sin + x * cos) * magnified, magnified


@inlined
def _resample_rows(
    views: F32,
    view: int,
    blocks: tuple[int, int],
    heights: tuple[float, float],
    n_rows: int,
    scratch: F32,
    rows: Array,
    weights: F32,
) -> None:
    """Some `blocks` of a view into the scratch. `heights` are the first row that is wanted, and the step."""
    first_row, rate = np.float32(heights[0]), np.float32(heights[1])
    _, n_blocks, height, _ = views.shape
    last_row = np.float32(height - 4)
    for row in range(len(rows)):
        position = min(max(first_row + rate * np.float32(row), np.float32(0)), last_row)
        rows[row] = np.int32(position) * np.int32(WIDTH)
        # With -0.75, the mean response is flat up to the high frequencies.
        weights[0, row], weights[1, row], weights[2, row], weights[3, row] = _cubic(
            position - np.floor(position), -0.75
        )
    for block in range(blocks[1]):
        start = (view * n_blocks + min(max(blocks[0] + block, 0), n_blocks - 1)) * height * WIDTH
        to = block * WIDTH
        for row in range(np.uint64(n_rows)):
            at = start + rows[row]
            value = load(views, at) * weights[0, row] + load(views, at + WIDTH) * weights[1, row]
            value = (
                value + load(views, at + 2 * WIDTH) * weights[2, row] + load(views, at + 3 * WIDTH) * weights[3, row]
            )
            store(scratch, to, value)
            to += blocks[1] * WIDTH


@inlined
def _resample_columns(
    scratch: F32,
    left: float,
    n_blocks: int,
    shape: tuple[int, int],
    sums: F32,
    slots: tuple[int, int],
    gains: tuple[float, float],
) -> None:
    """Add the scratch from the column `left` on to two tables [row, half, column], which begin at the `slots`."""
    n_rows, n_columns = shape
    own, others = np.float32(gains[0]), np.float32(gains[1])
    # Both halves of a column are made from the same five samples.
    beyond = left - np.floor(left)
    a0, a1, a2, a3 = _cubic(beyond, -0.5)
    b0, b1, b2, b3 = _cubic(beyond + 0.5 - np.floor(beyond + 0.5), -0.5)
    b4 = np.float32(0)
    if beyond >= 0.5:
        b0, b1, b2, b3, b4 = b4, b0, b1, b2, b3
    for column in range(0, n_columns, WIDTH):
        at = int(left) - 1 + column
        first = slots[0] + column
        second = slots[1] + column
        for _ in range(n_rows):
            v0, v1, v2, v3 = load(scratch, at), load(scratch, at + 1), load(scratch, at + 2), load(scratch, at + 3)
            whole = v0 * a0 + v1 * a1 + v2 * a2 + v3 * a3
            half = v0 * b0 + v1 * b1 + v2 * b2 + v3 * b3 + load(scratch, at + 4) * b4
            store(sums, first, load(sums, first) + whole * own)
            store(sums, first + n_columns, load(sums, first + n_columns) + half * own)
            store(sums, second, load(sums, second) + whole * others)
            store(sums, second + n_columns, load(sums, second + n_columns) + half * others)
            at += n_blocks * WIDTH
            first += 2 * n_columns
            second += 2 * n_columns


@kernel
def _add_cutouts(
    views: F32, nodes: Nodes, node: int, tiling: Tiling, shape: _Shape, sums: F32, slots: tuple[int, int], scratch: F32
) -> None:
    """Share the views that follow one node between its table and the next one's."""
    rows = np.empty(_ROWS_AT_ONCE, np.int32)
    weights = np.empty((4, _ROWS_AT_ONCE), np.float32)
    for top in range(0, shape.n_rows, _ROWS_AT_ONCE):
        n_rows = min(_ROWS_AT_ONCE, shape.n_rows - top)
        from_top = (slots[0] + 2 * top * shape.n_columns, slots[1] + 2 * top * shape.n_columns)
        for k in range(nodes.starts[node], nodes.starts[node + 1]):
            across, magnified = _seen(tiling, shape.x, shape.y, nodes.turns[k].real, nodes.turns[k].imag)
            rate = 1 + tiling.spread * (magnified - 1)
            heights = (tiling.source_row + rate * (shape.height + top), rate)
            left = tiling.axis + across - (shape.n_columns - 0.5) / 2
            first_block = int(np.floor((left - 1) / WIDTH))
            left -= first_block * WIDTH
            n_blocks = (int(left) + shape.n_columns + 2) // WIDTH + 1
            _resample_rows(views, nodes.views[k], (first_block, n_blocks), heights, n_rows, scratch, rows, weights)
            gains = (magnified**2 * (1 - nodes.shares[k]), magnified**2 * nodes.shares[k])
            _resample_columns(scratch, left, n_blocks, (n_rows, shape.n_columns), sums, from_top, gains)


@kernel
def _finish_table(
    sums: F32, slots: tuple[int, int, int], sharpening: float, shape: _Shape, stride: int, table: F32
) -> None:
    """Sharpen the middle slot, and write it as [half column, row]. The first slot is left empty for another node."""
    before, own, after = slots
    n_values = 2 * shape.n_columns * stride
    for at in range(0, n_values, WIDTH):
        value = load(sums, own + at)
        store(
            sums, before + at, value + (value + value - load(sums, before + at) - load(sums, after + at)) * sharpening
        )
    for row in range(0, shape.n_rows, 8):
        for half in range(2):
            for column in range(0, shape.n_columns, 8):
                at = before + (2 * row + half) * shape.n_columns + column
                transpose_eight(table, (2 * column + half) * stride + row, 2 * stride, sums, at, 2 * shape.n_columns)
    for at in range(0, n_values, WIDTH):
        store(sums, before + at, 0)


@kernel
def _make_tables(
    views: F32, nodes: Nodes, tiling: Tiling, shape: _Shape, stride: int, tables: F32, sums: F32, scratch: F32
) -> None:
    """Stage 1. `sums` is a ring with a slot for each of four nodes."""
    size = 2 * shape.n_columns * stride
    sums[: 4 * size] = 0
    n_nodes = len(nodes.angles_rad)
    for node in range(n_nodes + 1):
        slots = (node % 4 * size, (node + 1) % 4 * size)
        if node < n_nodes:
            _add_cutouts(views, nodes, node, tiling, shape, sums, slots, scratch)
        if node:
            around = ((node + 2) % 4 * size, (node + 3) % 4 * size, slots[0])
            _finish_table(sums, around, nodes.sharpening, shape, stride, tables[(node - 1) * size :])


@kernel
def _locate(
    xs: F32,
    ys: F32,
    at_nodes: F32,
    tiling: Tiling,
    shape: _Shape,
    stride: int,
    middle: float,
    places: Array,
    weights: F32,
) -> None:
    """For each node and voxel column of a patch: where one chunk begins in the tables, and four bilinear weights.

    The chunk's `middle` is at that row of the tables. All its slices are taken to be as far from their rows as that.
    """
    one = np.float32(1)
    zero = np.float32(0)
    inverse_distance = np.float32(tiling.inverse_distance)
    height = np.float32((shape.height + middle) * tiling.spread)
    first_row = np.float32(middle - (CHUNK - 1) / 2)
    last_row = np.float32(shape.n_rows - CHUNK - 1.001)
    last_column = np.float32(2 * shape.n_columns - 1.001)
    middle_column = np.float32(shape.n_columns - 0.5)
    for node in range(len(at_nodes)):
        cos, sin, tile_across, tile_depth = at_nodes[node, 0], at_nodes[node, 1], at_nodes[node, 2], at_nodes[node, 3]
        first_cell = np.float32(node * 2 * shape.n_columns)
        for k in range(len(xs)):
            magnified = one / max(one + inverse_distance * (ys[k] * cos - xs[k] * sin), np.float32(NEAREST_DEPTH))
            relative = magnified * tile_depth
            column = np.float32(2) * ((ys[k] * sin + xs[k] * cos) * magnified - tile_across) + middle_column
            column = min(max(column, zero), last_column)
            row = min(max(first_row + height * (relative - one), zero), last_row)
            right = (column - np.floor(column)) * relative * relative
            left = relative * relative - right
            down = row - np.floor(row)
            places[node, k] = np.int32((first_cell + np.floor(column)) * np.float32(stride) + np.floor(row))
            weights[node, k] = left - left * down
            weights[node, WIDTH + k] = left * down
            weights[node, 2 * WIDTH + k] = right - right * down
            weights[node, 3 * WIDTH + k] = right * down


@kernel
def _add_tables(tables: F32, stride: int, places: Array, weights: F32, out: F32, corner: int, line: int) -> None:
    """Stage 2, for one chunk of one patch. That begins at `corner` in `out`, whose lines are `line` apart."""
    for k in range(np.uint64(WIDTH)):
        upper = lower = upper_right = lower_right = broadcast(0)
        for node in range(np.uint64(len(places))):
            at = np.int64(places[node, k])
            w0 = weights[node, k]
            w1 = weights[node, k + np.uint64(WIDTH)]
            w2 = weights[node, k + np.uint64(2 * WIDTH)]
            w3 = weights[node, k + np.uint64(3 * WIDTH)]
            upper = upper + load(tables, at) * w0 + load(tables, at + 1) * w1
            lower = lower + load(tables, at + WIDTH) * w0 + load(tables, at + WIDTH + 1) * w1
            at += stride
            upper_right = upper_right + load(tables, at) * w2 + load(tables, at + 1) * w3
            lower_right = lower_right + load(tables, at + WIDTH) * w2 + load(tables, at + WIDTH + 1) * w3
        to = corner + np.int64(k) // _PATCH * line + np.int64(k) % _PATCH * CHUNK
        store(out, to, load(out, to) + upper + upper_right)
        store(out, to + WIDTH, load(out, to + WIDTH) + lower + lower_right)


@kernel
def _aligned(count: int) -> F32:
    spare = np.zeros(count + WIDTH, np.float32)
    return spare[(WIDTH - spare.ctypes.data // 4 % WIDTH) % WIDTH :]


@inlined
def _shape_of(
    tiling: Tiling, top: int, left: int, first_slice: int, n_slices: int, nodes: Nodes, at_nodes: F32
) -> _Shape:
    """Tables that hold the tile's whole shadow at every node. Fills in `at_nodes` for `_locate`."""
    half = (tiling.tile - 1) / 2
    x = (left + half - tiling.axis_x) * tiling.pixel
    y = (tiling.axis_y - top - half) * tiling.pixel
    reach = 0.0
    stretch = 0.0
    for node, angle_rad in enumerate(nodes.angles_rad):
        cos, sin = np.cos(angle_rad), np.sin(angle_rad)
        across, magnified = _seen(tiling, x, y, cos, sin)
        at_nodes[node, 0], at_nodes[node, 1], at_nodes[node, 2], at_nodes[node, 3] = cos, sin, across, 1 / magnified
        for dx, dy in ((-half, -half), (-half, half), (half, -half), (half, half)):
            corner, corner_magnified = _seen(tiling, x + dx * tiling.pixel, y + dy * tiling.pixel, cos, sin)
            reach = max(reach, abs(corner - across))
            stretch = max(stretch, abs(corner_magnified / magnified - 1))
    height = first_slice - tiling.source_slice
    margin = min(int(stretch * tiling.spread * max(abs(height), abs(height + n_slices)) + 2), SECTION)
    n_columns = min(int(2 * reach + 0.5) // WIDTH + 1, _MOST_BLOCKS) * WIDTH
    return _Shape(x, y, height - margin + nodes.phase, n_slices + 2 * margin + 1, n_columns)


@kernel
def add_views(views: F32, nodes: Nodes, tiling: Tiling, corners: Array, section: int, out: F32) -> None:
    """Add views to one section of the tiles with these `corners`.

    `views` is [view, block, row, 16 columns]. Its first and last block are zero, and its rows are repeated once above
    and twice below. `out` is [chunk, y, x, slice].
    """
    n_nodes = len(nodes.angles_rad)
    first_chunk = section * (SECTION // CHUNK)
    n_chunks = min(SECTION // CHUNK, len(out) - first_chunk)
    line = out.shape[2] * CHUNK
    at_nodes = np.empty((n_nodes, 4), np.float32)
    places = np.empty((n_nodes, WIDTH), np.int32)
    weights = np.empty((n_nodes, 4 * WIDTH), np.float32)
    xs = np.empty(WIDTH, np.float32)
    ys = np.empty(WIDTH, np.float32)
    room = 0
    tables = sums = scratch = _aligned(0)
    for top, left in corners:
        shape = _shape_of(tiling, top, left, first_chunk * CHUNK, n_chunks * CHUNK, nodes, at_nodes)
        stride = (shape.n_rows + 7) // 8 * 8
        size = 2 * shape.n_columns * stride
        if size > room:
            room = size
            tables, sums, scratch = _aligned(n_nodes * size), _aligned(4 * size), _aligned(2 * size)
        _make_tables(views, nodes, tiling, shape, stride, tables, sums, scratch)
        for chunk in range(first_chunk, first_chunk + n_chunks):
            middle = chunk * CHUNK + (CHUNK - 1) / 2 - tiling.source_slice - shape.height
            for y in range(top, top + tiling.tile, _PATCH):
                for x in range(left, left + tiling.tile, _PATCH):
                    for k in range(WIDTH):
                        xs[k] = (x + k % _PATCH - tiling.axis_x) * tiling.pixel
                        ys[k] = (tiling.axis_y - y - k // _PATCH) * tiling.pixel
                    _locate(xs, ys, at_nodes, tiling, shape, stride, middle, places, weights)
                    _add_tables(
                        tables, stride, places, weights, out, (chunk * out.shape[1] + y) * line + x * CHUNK, line
                    )


@kernel
def chunk_to_slices(chunk: F32, slices: F32) -> None:
    """[y, x, slice] to [slice, y, x]. The width is a multiple of eight."""
    n_pixels = chunk.shape[0] * chunk.shape[1]
    for pixel in range(0, n_pixels, 8):
        for z in range(0, CHUNK, 8):
            transpose_eight(slices, z * n_pixels + pixel, n_pixels, chunk, pixel * CHUNK + z, CHUNK)
