"""A volume on disk, or a saved run, as a `Reconstruction`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.result.reconstruction import Making, Reconstruction, of_run
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.volume.store import Store


def _whole_slice(store: Store, index: int) -> F32:
    if (image := store.read(index)) is None:
        raise InputError(f"Slice {index} of {store.path.name} is damaged. Resume the volume, which makes it again.")
    return image


def as_it_stands(store: Store) -> Reconstruction:
    """The slices that are not finished are zero."""
    record = store.record()
    placement = store.placement()
    making = None
    if record.request:
        asked = {name: record.request[name] for name in Settings.model_fields if name in record.request}
        in_3d = record.request["mode"] == "3d"
        making = Making(Settings(**asked), record.alpha, store.geometry(), record.preparation, in_3d)
    unit = record.attenuation_unit or f"/{placement.unit}"
    sources = (record.source,) if record.source else ()
    return Reconstruction(store.name(), placement, unit, store.array().__getitem__, making, sources)  # type: ignore[arg-type]


def of_volume(store: Store) -> Reconstruction:
    """Refuses one that is not finished."""
    if missing := store.array().shape[0] - len(store.markers()):
        raise InputError(f"{missing} slices of {store.path.name} are not finished. Resume the volume first.")
    return replace(as_it_stands(store), read=partial(_whole_slice, store))


def open_result(path: Path) -> Reconstruction:
    """From a volume, a run's folder or its run.json."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_dir() and Store(path).exists():
        return of_volume(Store(path))
    if not is_saved_run(path):
        raise InputError(f"{path} is neither a saved run nor a volume. Give the folder that this program wrote.")
    image = of_run(load_run(path))
    folder = path if path.is_dir() else path.parent
    names = ("reconstruction", "twin", "disagreement", "sinogram", "misfit", "slab", "region", "support")
    return replace(image, sources=(*image.sources, *(folder / f"{name}.tif" for name in names)))
