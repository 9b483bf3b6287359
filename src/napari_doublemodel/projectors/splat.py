"""A voxel-driven projector for small images, for any pose of the detector. The coarse fit uses it."""

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.compiled import inlined, kernel


@inlined
def _splat_row(columns: F32, gains: F32, values: F32, line: F32, back: bool) -> None:
    """Share each value between the two nearest cells of a detector row or, going back, gather it from them."""
    step = np.uint32(1)
    for k in range(len(values)):
        j = np.uint32(columns[k])
        right = gains[k] * (columns[k] - np.float32(j))
        if back:
            values[k] += (gains[k] - right) * line[j] + right * line[j + step]
        else:
            line[j] += (gains[k] - right) * values[k]
            line[j + step] += right * values[k]


@inlined
def _splat_view(rows: F32, columns: F32, gains: F32, values: F32, view: F32, back: bool) -> None:
    """Likewise between the four nearest cells of a view."""
    one = np.float32(1)
    step = np.uint32(1)
    for k in range(len(values)):
        if not back and values[k] == 0:
            continue
        i = np.uint32(rows[k])
        j = np.uint32(columns[k])
        right = gains[k] * (columns[k] - np.float32(j))
        left = gains[k] - right
        down = rows[k] - np.float32(i)
        below = i + step
        beside = j + step
        if back:
            upper = left * view[i, j] + right * view[i, beside]
            values[k] += upper + down * (left * view[below, j] + right * view[below, beside] - upper)
        else:
            lower = down * values[k]
            upper = (one - down) * values[k]
            view[i, j] += left * upper
            view[i, beside] += right * upper
            view[below, j] += left * lower
            view[below, beside] += right * lower


@kernel
def splat(matrices: F32, points: F32, heights: F32, image: F32, views: F32, back: bool) -> None:
    """Add the projections of `image`, [height, point], to `views`, [view, row, column]. With `back`, do the transpose.

    `points` are the voxels' (x, y). Each view's matrix takes (x, y, z, 1) to (column, row, 1) times the depth, which is
    1 at the axis. The outermost cells of `views` catch whatever misses the detector.
    """
    one = np.float32(1)
    zero = np.float32(0)
    count = len(points)
    last_row = np.float32(views.shape[1] - 1.001)
    last_column = np.float32(views.shape[2] - 1.001)
    columns = np.empty(count, np.float32)
    rows = np.empty(count, np.float32)
    gains = np.empty(count, np.float32)
    has_one_row = views.shape[1] == 1
    xs = points[:, 0].copy()
    ys = points[:, 1].copy()
    for index in range(len(views)):
        m = matrices[index]
        for layer in range(len(heights)):
            z = heights[layer]
            for k in range(count):
                zoom = one / (m[2, 0] * xs[k] + m[2, 1] * ys[k] + m[2, 3])
                column = (m[0, 0] * xs[k] + m[0, 1] * ys[k] + m[0, 2] * z + m[0, 3]) * zoom
                row = (m[1, 0] * xs[k] + m[1, 1] * ys[k] + m[1, 2] * z + m[1, 3]) * zoom
                columns[k] = min(max(column, zero), last_column)
                rows[k] = min(max(row, zero), last_row)
                gains[k] = zoom if has_one_row else zoom * zoom
            if has_one_row:
                _splat_row(columns, gains, image[layer], views[index, 0], back)
            else:
                _splat_view(rows, columns, gains, image[layer], views[index], back)


@kernel
def matrix_product(left: F32, right: F32) -> F32:
    """`left @ right`, for a stack on the right. BLAS would start threads that fight with ours."""
    out = np.zeros((len(right), len(left), right.shape[2]), np.float32)
    for index in range(len(right)):
        for i in range(len(left)):
            total = out[index, i]
            for k in range(left.shape[1]):
                weight = left[i, k]
                line = right[index, k]
                if weight != 0:
                    for j in range(len(line)):
                        total[j] += weight * line[j]
    return out
