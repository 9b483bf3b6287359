"""A bank of small filters in pairs, and the gradient of a penalty on their responses.

For the responses z = W x of one pair at one pixel, with the pair's knee a and its cut-off c, the penalty's gradient is

    Wᵀ [z / sqrt(1 + |z|² / a²) (t + (1 - t) / sqrt(1 + |z|² / c²))].

So the penalty is a square below a, and grows like TV between a and c. Beyond c it keeps only its tail, the share t of
that slope. The image's border is
repeated. The kernel treats the padded image as one flat line, in which each tap of a filter is a fixed offset, so the
same code serves slices and slabs. `plain.bank_gradient` is the same in NumPy.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.lanes import WIDTH, broadcast, inverse_root, load, store
from napari_doublemodel.base.threads import split

# This many pixels are filtered at a time, so that their responses stay in the fastest cache.
_CHUNK = 144
# This many sums at a time fill the registers of AVX2.
_SUMS = 5


@kernel
def _weighted_sums(weights: F32, source: F32, first: int, offsets: Array, out: F32) -> None:
    """out[k, j] = sum over t of weights[k, t] source[first + offsets[t] + j], for the j of one chunk."""
    for k in range(0, len(weights), _SUMS):
        for j in range(0, _CHUNK, WIDTH):
            a = b = c = d = e = broadcast(0)
            for t in range(np.uint64(len(offsets))):
                values = load(source, first + j + offsets[t])
                a = a + values * weights[np.uint64(k), t]
                b = b + values * weights[np.uint64(k + 1), t]
                c = c + values * weights[np.uint64(k + 2), t]
                d = d + values * weights[np.uint64(k + 3), t]
                e = e + values * weights[np.uint64(k + 4), t]
            store(out, k * _CHUNK + j, a)
            store(out, (k + 1) * _CHUNK + j, b)
            store(out, (k + 2) * _CHUNK + j, c)
            store(out, (k + 3) * _CHUNK + j, d)
            store(out, (k + 4) * _CHUNK + j, e)


@kernel
def _add_gradient(
    line: F32, is_pixel: F32, offsets: Array, filters: F32, transposed: F32, shapes: F32, out: F32, span: Array
) -> None:
    """Add what the responses at the positions in `span` give. `out[0]` stands for the position `span[2]`.

    `shapes` has 1 / a², 1 / c² and t for each pair.
    """
    responses = np.zeros(len(filters) * _CHUNK, np.float32)
    at_taps = np.zeros(len(transposed) * _CHUNK, np.float32)
    of_filters = np.arange(len(filters)) * _CHUNK
    for first in range(span[0], span[1], _CHUNK):
        _weighted_sums(filters, line, first, offsets, responses)
        for pair in range(len(shapes)):
            for j in range(0, _CHUNK, WIDTH):
                at = 2 * pair * _CHUNK + j
                one = load(responses, at)
                other = load(responses, at + _CHUNK)
                square = one * one + other * other
                gain = inverse_root(square * shapes[pair, 1] + 1) * (1 - shapes[pair, 2]) + shapes[pair, 2]
                gain = gain * inverse_root(square * shapes[pair, 0] + 1) * load(is_pixel, first + j)
                store(responses, at, one * gain)
                store(responses, at + _CHUNK, other * gain)
        _weighted_sums(transposed, responses, 0, of_filters, at_taps)
        for t in range(len(offsets)):
            for j in range(0, _CHUNK, WIDTH):
                at = first - span[2] + offsets[t] + j
                store(out, at, load(out, at) + load(at_taps, t * _CHUNK + j))


@lru_cache(maxsize=4)
def _flat_layout(shape: tuple[int, ...], radius: int) -> tuple[Array, F32]:
    """For an image that is padded by `radius`: each tap's offset, and a line that is one at the image's own pixels."""
    padded = np.pad(np.ones(shape, np.float32), radius)
    taps = np.indices((2 * radius + 1,) * len(shape)).reshape(len(shape), -1) - radius
    offsets = np.array(padded.strides) // padded.itemsize @ taps
    return offsets, np.append(padded, np.zeros(_CHUNK, np.float32))


def _repeat_border(padded: F32, radius: int) -> None:
    for axis in range(padded.ndim):
        along = padded.swapaxes(0, axis)
        along[:radius] = along[radius]
        along[-radius:] = along[-radius - 1]


def _fold_border(padded: F32, radius: int) -> None:
    """The transpose of `_repeat_border`."""
    for axis in range(padded.ndim):
        along = padded.swapaxes(0, axis)
        along[radius] += along[:radius].sum(axis=0)
        along[-radius - 1] += along[-radius:].sum(axis=0)


@dataclass(frozen=True, eq=False)
class FilterBank:
    """Its norm is 1, and so is the Lipschitz constant of its gradient."""

    filters: F32
    """[filter, y, x] or [filter, y, x, z]. Neighbours make a pair, and their number is a multiple of five."""
    knees: F64
    cutoffs: F64
    """One for each pair."""
    tail: float

    def penalty(self, image: Array) -> float:
        """The integral of the gradient. With p = sqrt(a² + |z|²) and q = sqrt(c² + |z|²), each response adds

        t a (p - a) + (1 - t) a c log((p + q) / (a + c)).
        """
        total = 0.0
        tail = self.tail
        for pair, (knee, cutoff) in enumerate(zip(self.knees.tolist(), self.cutoffs.tolist(), strict=True)):
            own = self.filters[2 * pair : 2 * pair + 2]
            squares = sum(np.square(ndimage.correlate(image, each, mode="nearest")) for each in own)
            past_knee = np.sqrt(squares + knee**2)
            flattening = cutoff * np.log((past_knee + np.sqrt(squares + cutoff**2)) / (knee + cutoff))
            total += knee * float(np.sum(tail * (past_knee - knee) + (1 - tail) * flattening, dtype=np.float64))
        return total

    def gradient(self, image: F32, threads: int = 1) -> F32:
        """That of `penalty`, in the image's shape. It does not depend on the number of threads."""
        radius = self.filters.shape[-1] // 2
        offsets, is_pixel = _flat_layout(image.shape, radius)
        padded_shape = tuple(length + 2 * radius for length in image.shape)
        n_values = math.prod(padded_shape)
        inner = (slice(radius, -radius),) * image.ndim
        line = np.zeros(n_values + _CHUNK, np.float32)
        padded = line[:n_values].reshape(padded_shape)
        padded[inner] = image
        _repeat_border(padded, radius)

        filters = self.filters.reshape(len(self.filters), -1)
        transposed = np.zeros((-(-len(offsets) // _SUMS) * _SUMS, len(filters)), np.float32)
        transposed[: len(offsets)] = filters.T
        shapes = np.column_stack([self.knees**-2, self.cutoffs**-2, np.full_like(self.knees, self.tail)]).astype(
            np.float32
        )
        add = partial(_add_gradient, line, is_pixel, offsets, filters, transposed, shapes)
        reach = int(offsets.max())
        gradient = np.empty(n_values, np.float32)

        def fill(first: int, last: int) -> None:
            # All the positions whose taps reach these values, in chunks that begin where one thread's would.
            start = reach + max(0, first - 2 * reach) // _CHUNK * _CHUNK
            stop = min(last + reach, n_values - reach)
            part = np.zeros(stop - start + 2 * reach + _CHUNK, np.float32)
            add(part, np.array([start, stop, start - reach]))
            gradient[first:last] = part[first - start + reach : last - start + reach]

        split(fill, n_values, threads, least=max(8 * reach, 2**14))
        _fold_border(gradient.reshape(padded_shape), radius)
        return gradient.reshape(padded_shape)[inner]
