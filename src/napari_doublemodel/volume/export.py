"""A volume as one TIFF stack that plain ImageJ opens."""

from pathlib import Path

import numpy as np
import tifffile

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.save.atomic import new_file
from napari_doublemodel.save.ownership import MARK, check_file, is_marked
from napari_doublemodel.save.run import imagej_unit
from napari_doublemodel.volume.store import Store

# TIFF's offsets end at 4 GB. Beyond that, ImageJ lists only the first slice, and the others simply follow it.
_MOST_LISTED_BYTES = 3.9e9


def export_tiff(store: Store, path: Path) -> None:
    """It is written a slice at a time."""
    array = store.array()
    placement = store.placement()
    if missing := sum(store.marker(index) is None for index in range(array.shape[0])):
        raise InputError(f"{missing} slices of {store.path.name} are not finished. Resume the volume first.")
    check_file(path, is_marked, filter(None, [store.record().source]), overwrite=True)
    scale, unit = imagej_unit(placement.voxel[1], placement.unit)
    depth, height, width = (scale * size for size in placement.voxel)
    with new_file(path) as draft:
        tifffile.imwrite(
            draft,
            (np.asarray(array[index]) for index in range(array.shape[0])),
            shape=array.shape,
            dtype="float32",
            photometric="minisblack",
            software=MARK,
            imagej=True,
            truncate=array.nbytes > _MOST_LISTED_BYTES,
            resolution=(1 / width, 1 / height),
            metadata={"axes": "ZYX", "spacing": depth, "unit": unit},
        )
