"""NeXus: NXtomo, and files that keep its image_key but put the angles elsewhere."""

from pathlib import Path

import h5py
import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.read.angle_list import ANGLE_NAME
from napari_doublemodel.read.hdf5_items import Items, attribute, dataset, length_mm
from napari_doublemodel.read.lazy import Hdf5Array, splits_by_row
from napari_doublemodel.read.named_arrays import pick
from napari_doublemodel.read.text import angle_unit
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan

_PROJECTION, _FLAT, _DARK = 0, 1, 2


def _distinct(items: Items, names: list[str]) -> list[str]:
    """One name for each object; NeXus links most of them twice."""
    kept: list[str] = []
    for name in names:
        if not any(items[name] == items[other] for other in kept):
            kept.append(name)
    return kept


def detectors(items: Items) -> list[str]:
    """The frame stacks that have an image_key, or are an NXdetector's."""
    stacks = [name for name in items if name.endswith("/data") and not isinstance(items[name], h5py.Group)]
    keyed = [name for name in stacks if name.removesuffix("data") + "image_key" in items]
    typed = [
        name
        for name in stacks
        if attribute(items.get(name.removesuffix("/data")), "NX_class") == "NXdetector"
        and getattr(items[name], "ndim", 0) == 3
    ]
    found = keyed or typed
    # Beamlines list every monitor as a detector, often with a link that leads nowhere.
    found = [name for name in found if getattr(items[name], "ndim", 0) == 3] or found
    return _distinct(items, [name for name in found if "/instrument/" in name] or found)


def _angles_name(path: Path, items: Items, entry: str, detector: str, count: int, options: ScanOptions) -> str | None:
    fitting = [
        name
        for name, item in items.items()
        if name.startswith(entry + "/") and getattr(item, "shape", None) == (count,)
    ]
    named = [name for name in fitting if ANGLE_NAME.search(name.rsplit("/", 1)[1])]
    # A motor's measured positions are better than the ones it was sent to.
    measured = [name for name in named if not name.endswith("_set")]
    own = [name for name in measured if f"/{detector}/" in name]
    likely = [name for name in named if name.endswith("/sample/rotation_angle")] or own or measured or named
    likely = [
        name
        for k, name in enumerate(likely)
        if not any(np.array_equal(items[name], items[other]) for other in likely[:k])
    ]
    return pick(
        path,
        "list of angles",
        [] if options.angles else likely,
        options.angles_dataset,
        "angles_dataset",
        fitting,
    )


def read(path: Path, items: Items, stacks: list[str], options: ScanOptions) -> RawScan:
    name = pick(path, "stack of projections", stacks, options.dataset, "dataset", stacks)
    assert name is not None
    data, detector = dataset(path, items, name), name.removesuffix("/data")
    entry = detector.split("/instrument")[0] if "/instrument" in detector else detector.rsplit("/", 1)[0]
    # image_key_control, where present, also marks alignment frames.
    key = next(
        (f"{detector}/{key}" for key in ("image_key_control", "image_key") if f"{detector}/{key}" in items),
        None,
    )
    keys = np.ravel(dataset(path, items, key)) if key else np.zeros(len(data), int)
    if data.ndim != 3 or keys.size != len(data) or not (keys == _PROJECTION).any():
        raise InputError(
            f"{name} in {path.name} has shape {data.shape}, and its image_key marks {int(np.sum(keys == _PROJECTION))} "
            f"of {keys.size} frames as projections. A scan needs a 3D stack with one key for each frame."
        )

    def frames(kind: int) -> Hdf5Array | None:
        chosen = np.flatnonzero(keys == kind)
        return Hdf5Array(path, name, data.shape, chosen) if chosen.size else None

    angles = _angles_name(path, items, entry, detector.rsplit("/", 1)[1], len(data), options)
    counts = np.bincount(keys[keys >= 0].astype(int), minlength=3)
    notes = [
        f"Read as NeXus: {name} has {counts[_PROJECTION]} projections, {counts[_FLAT]} flats and {counts[_DARK]} darks"
        + (f", with angles from {angles}." if angles else ".")
    ]
    source_mm, beyond_mm = (
        length_mm(items, f"{group}/distance", notes) for group in (f"{entry}/instrument/source", detector)
    )
    pitch_mm = length_mm(items, f"{detector}/x_pixel_size", notes)
    # A synchrotron's source is so far off that its beam is parallel.
    fan = (
        (source_mm, source_mm + beyond_mm) if source_mm and beyond_mm and pitch_mm and source_mm < 1e4 else (None, None)
    )
    return RawScan(
        path.stem,
        Hdf5Array(path, name, data.shape, np.flatnonzero(keys == _PROJECTION)),
        ordered=True,
        path=path,
        angles=np.asarray(items[angles])[keys == _PROJECTION] if angles else None,
        angle_unit=angle_unit(attribute(items[angles], "units")) if angles else None,
        pitch_mm=pitch_mm,
        row_pitch_mm=length_mm(items, f"{detector}/y_pixel_size", notes),
        source_origin_mm=fan[0],
        source_detector_mm=fan[1],
        projections=True,
        flats=frames(_FLAT),
        darks=frames(_DARK),
        whole_views=not splits_by_row(data, 1),
        notes=tuple(notes),
    )
