"""A voxel-driven projector for small images, for any pose of the detector. The coarse fit uses it.

`plain.splat_views` is the same in NumPy.
"""

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.compiled import inlined, kernel
from napari_doublemodel.base.lanes import add_four, copy_four


@kernel
def _splat_rows(matrices: F32, xs: F32, ys: F32, values: F32, lines: F32, back: bool) -> None:
    """Share each value between the two nearest cells of a detector row or, going back, gather it from them."""
    step = np.uint32(1)
    last_column = np.float32(lines.shape[2] - 1.001)
    columns = np.empty(len(xs), np.float32)
    gains = np.empty(len(xs), np.float32)
    for view in range(len(lines)):
        m = matrices[view]
        line = lines[view, 0]
        for k in range(len(xs)):
            gains[k] = np.float32(1) / (m[2, 0] * xs[k] + m[2, 1] * ys[k] + m[2, 3])
            column = (m[0, 0] * xs[k] + m[0, 1] * ys[k] + m[0, 3]) * gains[k]
            columns[k] = min(max(column, np.float32(0)), last_column)
        for k in range(len(xs)):
            j = np.uint32(columns[k])
            right = gains[k] * (columns[k] - np.float32(j))
            if back:
                values[k] += (gains[k] - right) * line[j] + right * line[j + step]
            else:
                line[j] += (gains[k] - right) * values[k]
                line[j + step] += right * values[k]


# In a whole view a voxel falls into a *square* between four cells, at (right, down) from its upper left corner.
# Bilinear interpolation there is a + b right + c down + d right down. Each square keeps its four coefficients side by
# side, so that a voxel costs one move of four floats.


@inlined
def _to_squares(view: F32, squares: F32) -> None:
    """The coefficients [row, column, 4] that interpolate a view."""
    for i in range(view.shape[0] - 1):
        for j in range(view.shape[1] - 1):
            squares[i, j, 0] = view[i, j]
            squares[i, j, 1] = view[i, j + 1] - view[i, j]
            squares[i, j, 2] = view[i + 1, j] - view[i, j]
            squares[i, j, 3] = view[i + 1, j + 1] - view[i + 1, j] - view[i, j + 1] + view[i, j]


@inlined
def _add_squares(squares: F32, view: F32) -> None:
    """The transpose of `_to_squares`."""
    for i in range(view.shape[0] - 1):
        for j in range(view.shape[1] - 1):
            view[i, j] += squares[i, j, 0] - squares[i, j, 1] - squares[i, j, 2] + squares[i, j, 3]
            view[i, j + 1] += squares[i, j, 1] - squares[i, j, 3]
            view[i + 1, j] += squares[i, j, 2] - squares[i, j, 3]
            view[i + 1, j + 1] += squares[i, j, 3]


@inlined
def _locate(m: F32, xs: F32, ys: F32, z: float, gains: F32, view: F32, at: Array, rights: F32, downs: F32) -> None:
    """Fill in each voxel's square, as a flat index into the coefficients, and its place within that."""
    n_rows, n_columns = view.shape
    last_row = np.float32(n_rows - 1.001)
    last_column = np.float32(n_columns - 1.001)
    column_0 = m[0, 2] * z + m[0, 3]
    row_0 = m[1, 2] * z + m[1, 3]
    for k in range(len(xs)):
        column = min(max((m[0, 0] * xs[k] + m[0, 1] * ys[k] + column_0) * gains[k], np.float32(0)), last_column)
        row = min(max((m[1, 0] * xs[k] + m[1, 1] * ys[k] + row_0) * gains[k], np.float32(0)), last_row)
        rights[k] = column - np.floor(column)
        downs[k] = row - np.floor(row)
        at[k] = np.int32(np.float32(4) * (np.floor(row) * np.float32(n_columns) + np.floor(column)))


@inlined
def _scatter(values: F32, gains: F32, at: Array, rights: F32, downs: F32, terms: F32, squares: F32) -> None:
    for k in range(len(values)):
        value = values[k] * gains[k] * gains[k]
        terms[4 * k] = value
        terms[4 * k + 1] = value * rights[k]
        terms[4 * k + 2] = value * downs[k]
        terms[4 * k + 3] = value * rights[k] * downs[k]
    for k in range(len(values)):
        add_four(squares, at[k], terms, 4 * k)


@inlined
def _gather(values: F32, gains: F32, at: Array, rights: F32, downs: F32, terms: F32, squares: F32) -> None:
    for k in range(len(values)):
        copy_four(terms, 4 * k, squares, at[k])
    for k in range(len(values)):
        along_top = terms[4 * k] + terms[4 * k + 1] * rights[k]
        downward = terms[4 * k + 2] + terms[4 * k + 3] * rights[k]
        values[k] += (along_top + downward * downs[k]) * gains[k] * gains[k]


@kernel
def _splat_views(matrices: F32, xs: F32, ys: F32, heights: F32, image: F32, views: F32, back: bool) -> None:
    count = len(xs)
    gains = np.empty(count, np.float32)
    at = np.empty(count, np.int32)
    rights = np.empty(count, np.float32)
    downs = np.empty(count, np.float32)
    terms = np.empty(4 * count, np.float32)
    for view in range(len(views)):
        m = matrices[view]
        squares = np.zeros((views.shape[1], views.shape[2], 4), np.float32)
        if back:
            _to_squares(views[view], squares)
        for k in range(count):
            gains[k] = np.float32(1) / (m[2, 0] * xs[k] + m[2, 1] * ys[k] + m[2, 3])
        for layer in range(len(heights)):
            _locate(m, xs, ys, heights[layer], gains, views[view], at, rights, downs)
            if back:
                _gather(image[layer], gains, at, rights, downs, terms, squares)
            else:
                _scatter(image[layer], gains, at, rights, downs, terms, squares)
        if not back:
            _add_squares(squares, views[view])


def splat(matrices: F32, points: F32, heights: F32, image: F32, views: F32, back: bool) -> None:
    """Add the projections of `image`, [height, point], to `views`, [view, row, column]. With `back`, do the transpose.

    `points` are the voxels' (x, y). Each view's matrix takes (x, y, z, 1) to (column, row, 1) times the depth, which is
    1 at the axis. The outermost cells of `views` catch whatever misses the detector. One row sees one layer, at z = 0.
    """
    xs, ys = np.ascontiguousarray(points.T)
    if views.shape[1] == 1:
        _splat_rows(matrices, xs, ys, image[0], views, back)
    else:
        _splat_views(matrices, xs, ys, heights, image, views, back)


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
