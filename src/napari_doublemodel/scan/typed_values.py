"""The arrays, paths and lists that `ScanOptions` takes from Python. NumPy loads only when one of them comes."""

import os
from numbers import Real
from typing import TYPE_CHECKING

from napari_doublemodel.base.values import file_of_array
from napari_doublemodel.scan.numbers import numbers_text

if TYPE_CHECKING:
    from napari_doublemodel.base.arrays import Array


def _numbers(value: object) -> "Array | None":
    """The value as an array, if it is one or can stand for one."""
    if not (isinstance(value, list | tuple | range) or hasattr(value, "__array__")):
        return None
    import numpy as np

    array = np.asarray(value)
    if array.dtype.kind not in "fiub":
        raise ValueError("it should hold real numbers")
    return array


def file_text(value: object, option: str) -> object:
    """For an option that may name a file. Any value that is not understood is left to the option's own check."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Real) and not isinstance(value, bool) and option in ("flats", "darks"):
        return repr(float(value))
    if isinstance(value, str) or (array := _numbers(value)) is None:
        return value
    dimensions = {"angles": (1,), "support": (2,)}.get(option, (1, 2, 3))
    if array.ndim not in dimensions or not array.size:
        shapes = {"angles": "[view]", "support": "[y, x]"}.get(
            option, "[column], [row, column] or [frame, row, column]"
        )
        raise ValueError(f"its shape is {array.shape}, and should be {shapes}")
    if option == "support":
        array = (array != 0).astype("uint8")
    elif array.ndim == 3:  # only the mean frame is ever used
        array = array.mean(axis=0, keepdims=True, dtype="float64").astype("float32")
    return file_of_array(array, option)


def views_text(value: object) -> object:
    """For a list of views, one view, or a mask with an entry for each view."""
    if isinstance(value, slice) and value.stop is not None:
        value = range(value.start or 0, value.stop, value.step or 1)
    if isinstance(value, set | frozenset):
        value = sorted(value)
    if isinstance(value, str) or (array := _numbers([value] if isinstance(value, int) else value)) is None:
        return value
    if array.dtype.kind == "b":
        array = array.ravel().nonzero()[0]
    if array.size and (array.dtype.kind == "f" or array.min() < 0):
        raise ValueError("it should hold whole numbers, counted from 0")
    return numbers_text(sorted(set(array.ravel().tolist())))
