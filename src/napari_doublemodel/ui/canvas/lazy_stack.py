"""A stack that stays on disk, in the form that napari can show."""

from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.raw import Sliceable


class LazyStack:
    """A stack that napari reads one plane at a time."""

    ndim = 3

    def __init__(self, planes: Sliceable, dtype: np.dtype[Any]) -> None:
        self._planes = planes
        self.shape = tuple(planes.shape)
        self.dtype = dtype.newbyteorder("=")
        self.size = int(np.prod(self.shape))

    def __getitem__(self, key: Any) -> Array:
        keys = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * 3)[:3]
        first = range(self.shape[0])[keys[0]]
        if isinstance(first, range):
            planes = np.asarray(self._planes[first.start : first.stop : first.step, :, :], self.dtype)
            return np.asarray(planes[:, keys[1], keys[2]])
        try:
            plane = np.asarray(self._planes[first : first + 1, :, :], self.dtype)[0]
        except InputError:  # a damaged view shows as blank, and a run names it
            plane = np.zeros(self.shape[1:], self.dtype)
        return np.asarray(plane[keys[1], keys[2]])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:], dtype)
