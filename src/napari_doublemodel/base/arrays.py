"""Array types, and the few array helpers that several layers need."""

import math
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

F32 = NDArray[np.float32]
F64 = NDArray[np.float64]
Mask = NDArray[np.bool_]
Array = NDArray[Any]


def dot(a: Array, b: Array) -> float:
    """Inner product of two images or slabs. BLAS would start threads that fight with ours."""
    if a.ndim == 3:
        return float(np.einsum("ijk,ijk->ij", a, b).sum(dtype=np.float64))
    return float(np.einsum("ij,ij->i", a, b).sum(dtype=np.float64))


def norm(a: Array) -> float:
    """The Euclidean norm of an image or a slab."""
    return float(np.sqrt(dot(a, a)))


class Views(Protocol):
    """[view, column] or [view, column, row]: an array, or something on disk that gives some views at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, views: slice, /) -> Array: ...


def view_batches(data: Views, most_values: int = 2**24) -> Iterator[tuple[slice, Array]]:
    """All the views, a few at a time, each batch with its place among them."""
    step = max(1, most_values // math.prod(data.shape[1:]))
    for first in range(0, data.shape[0], step):
        batch = slice(first, min(first + step, data.shape[0]))
        yield batch, data[batch]
