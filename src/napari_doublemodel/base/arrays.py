"""Array types, and the few array helpers that several layers need."""

from typing import Any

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
