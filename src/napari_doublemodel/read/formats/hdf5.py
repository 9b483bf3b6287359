"""HDF5 files: Data Exchange, NeXus, or any with a sinogram and angles in it."""

from pathlib import Path
from typing import Any

import h5py

from napari_doublemodel.read.formats import data_exchange, nexus
from napari_doublemodel.read.hdf5_items import dataset, walk
from napari_doublemodel.read.lazy import Hdf5Array
from napari_doublemodel.read.named_arrays import find_scan
from napari_doublemodel.read.wishes import Wishes
from napari_doublemodel.scan.raw import RawScan


def read(path: Path, wishes: Wishes) -> RawScan:
    """The scan in an HDF5 file, by whichever convention it follows."""
    with h5py.File(path, "r") as file:
        items = dict(walk(file))
        if "/exchange/data" in items and wishes.dataset in (None, "/exchange/data", "exchange/data"):
            return data_exchange.read(path, items, wishes)
        if detectors := nexus.detectors(items):
            return nexus.read(path, items, detectors, wishes)
        arrays: dict[str, Any] = {}
        for name, item in items.items():
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                small = item.size <= max(item.shape, default=1) <= 10**6
                arrays[name] = item[()] if small else Hdf5Array(path, name, item.shape)
        raw = find_scan(path, arrays, wishes)
        if isinstance(raw.data, Hdf5Array):
            dataset(path, items, raw.data.name)  # names any part of it that is missing
        return raw
