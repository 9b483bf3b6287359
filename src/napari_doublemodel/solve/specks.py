"""Specks: dark spots of up to four pixels, and bright ones of up to two.

A penalty that is not convex charges little for a speck beside a strong edge, and noise then makes some. So each pixel
x is pulled toward clip(x, the fourth lowest of its neighbours, the second highest). That leaves edges, slopes and thin
bright lines alone. It follows the median root prior of Alenius and Ruotsalainen, which pulls toward the median itself.
"""

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.lanes import WIDTH, broadcast, load, maximum, minimum, store
from napari_doublemodel.solve.bounds import UNBOUNDED


def neighbour_steps(ndim: int) -> list[tuple[int, ...]]:
    """The eight around a pixel in its slice, and in a slab those above and below it too."""
    in_slice = [(y, x, 0)[:ndim] for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    return in_slice if ndim == 2 else [*in_slice, (0, 0, -1), (0, 0, 1)]


@kernel
def _excess(line: F32, offsets: Array, first: int, stop: int, out: F32) -> None:
    for at in range(first, stop, WIDTH):
        lowest = second_lowest = third_lowest = fourth_lowest = broadcast(UNBOUNDED)
        highest = second_highest = broadcast(-UNBOUNDED)
        for offset in offsets:
            neighbour = load(line, at + offset)
            fourth_lowest = minimum(fourth_lowest, maximum(third_lowest, neighbour))
            third_lowest = minimum(third_lowest, maximum(second_lowest, neighbour))
            second_lowest = minimum(second_lowest, maximum(lowest, neighbour))
            lowest = minimum(lowest, neighbour)
            second_highest = maximum(second_highest, minimum(highest, neighbour))
            highest = maximum(highest, neighbour)
        own = load(line, at)
        store(out, at, own - minimum(maximum(own, fourth_lowest), second_highest))


def speck_heights(image: F32) -> F32:
    """How far each pixel lies beyond those two neighbours. It is negative in a dark speck."""
    padded = np.pad(image, 1, "edge")
    offsets = np.array(neighbour_steps(image.ndim)) @ (np.array(padded.strides) // padded.itemsize)
    # As one flat line, with room for the last vector.
    line = np.append(padded, np.zeros(WIDTH, np.float32))
    out = np.empty_like(line)
    _excess(line, offsets, offsets.max(), padded.size - offsets.max(), out)
    return out[: padded.size].reshape(padded.shape)[(slice(1, -1),) * image.ndim]
