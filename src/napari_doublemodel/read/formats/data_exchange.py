"""Data Exchange: /exchange/data with data_white, data_dark and theta."""

from pathlib import Path

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.hdf5_items import Items, attribute, dataset, length_mm
from napari_doublemodel.read.lazy import Hdf5Array, splits_by_row
from napari_doublemodel.read.text import angle_unit
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan, Sliceable


def _frames(path: Path, items: Items, name: str) -> Sliceable | None:
    if name not in items or not (item := dataset(path, items, name)).size:
        return None
    if item.ndim == 2:
        return np.asarray(item)[None]
    return Hdf5Array(path, name, item.shape, swapped=attribute(item, "axes").startswith("y"))


def read(path: Path, items: Items, options: ScanOptions) -> RawScan:
    item = dataset(path, items, "/exchange/data")
    if item.ndim not in (2, 3):
        raise InputError(f"/exchange/data in {path.name} has shape {item.shape}. A scan has two or three axes.")
    axes = attribute(item, "axes")
    data = Hdf5Array(path, "/exchange/data", item.shape, swapped=axes.startswith("y") and item.ndim == 3)
    notes, warnings = ["Read as Data Exchange."], []
    if "/exchange/theta" in items:
        theta = dataset(path, items, "/exchange/theta")
        angles, unit = np.asarray(theta), angle_unit(attribute(theta, "units"))
        unit = unit or (None if np.ptp(angles) <= 6.45 else "deg")
    else:
        angles, unit = np.linspace(0, 180, data.shape[0]), "deg"
        if options.angles is None:
            warnings.append("The file has no theta, so the angles are spread from 0 to 180°. Check them.")
    detector = "/measurement/instrument/detector"
    return RawScan(
        path.stem,
        data,
        ordered=bool(axes) or angles.size == data.shape[0],
        path=path,
        angles=angles,
        angle_unit=unit,
        pitch_mm=length_mm(items, f"{detector}/actual_pixel_size_x", notes),
        row_pitch_mm=length_mm(items, f"{detector}/actual_pixel_size_y", notes),
        projections=True,
        flats=_frames(path, items, "/exchange/data_white"),
        darks=_frames(path, items, "/exchange/data_dark"),
        whole_views=item.ndim == 3 and not splits_by_row(item, int(not data.swapped)),
        notes=tuple(notes),
        warnings=tuple(warnings),
    )
