"""A volume on disk, or a saved run, as a `Reconstruction`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.defaults import target_of
from napari_doublemodel.choose.records import Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.result.reconstruction import Making, Reconstruction, Search, of_run
from napari_doublemodel.save.run import is_saved_run, load_run
from napari_doublemodel.scan.geometry import Geometry, detector_pixel_mm, magnification
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.volume.records import VolumeRecord
from napari_doublemodel.volume.store import Store


def _whole_slice(store: Store, index: int) -> F32:
    if (image := store.read(index)) is None:
        raise InputError(f"Slice {index} of {store.path.name} is damaged. Resume the volume, which makes it again.")
    return image


def _search(record: VolumeRecord, settings: Settings) -> Search:
    if settings.alpha is not None:
        return Search(Status.FIXED)
    target = None if settings.target == "auto" else target_of(settings)
    probes = sorted(record.probes, key=lambda probe: probe.alpha)
    middle = probes[len(probes) // 2] if probes else None
    status = Status.CONVERGED if middle is None or record.target_met else Status(middle.status)
    return Search(status, None if middle is None else middle.ssim, target, per_slice=record.request["per_slice"])


def _cone_z_mm(record: VolumeRecord, geometry: Geometry) -> tuple[float, ...] | None:
    if record.joined is not None:
        return tuple(record.joined.cone_z_mm) or None
    steps = record.preparation
    if not steps.cone or record.request["mode"] != "3d":
        return None
    shape = record.request["data"]["shape"]
    if steps.views_last:
        height, width, _ = shape
    elif steps.swapped_axes:
        height, _, width = shape
    else:
        _, height, width = shape
    n_rows = width if steps.axis_lies == "horizontal" else height
    row_pitch_mm, file_central_row, *_ = record.request.get("detector") or (None, None)
    row_mm = row_pitch_mm / magnification(geometry) if row_pitch_mm else detector_pixel_mm(geometry)
    central = next(row for row in (steps.central_row, file_central_row, (n_rows - 1) / 2) if row is not None)
    source = n_rows - 1 - central if steps.upside_down else central
    return tuple((steps.top_mm or 0) + row * row_mm for row in (-0.5, source, source, n_rows - 0.5))


def _making(store: Store, record: VolumeRecord) -> Making:
    request = record.request
    settings = Settings(**{name: request[name] for name in Settings.model_fields if name in request})
    typed = {name: request[name] for name in ScanOptions.model_fields if name in request and name != "support"}
    making = Making(
        settings,
        record.alpha,
        store.geometry(),
        record.preparation,
        request["mode"] == "3d",
        ScanOptions(**typed),
        _search(record, settings),
        record.choices.max_attenuation,
        has_outline=request.get("support") is not None,
        cone_z_mm=_cone_z_mm(record, store.geometry()),
        n_parts=1 if record.joined is None else len(record.joined.parts),
    )
    if settings.algorithm == "fbp" or store.is_fdk():
        settings = settings.replace(algorithm="fbp", filter="ramp" if store.is_fdk() else settings.filter)
        return replace(making, settings=settings, alpha=0.0, max_attenuation=None, has_outline=False)
    return making


def as_it_stands(store: Store) -> Reconstruction:
    """The slices that are not finished are zero."""
    record = store.record()
    placement = store.placement()
    making = _making(store, record) if record.request else None
    unit = record.attenuation_unit or f"/{placement.unit}"
    sources = (record.source,) if record.source else ()
    name = store.name().removesuffix(" (FDK)")
    return Reconstruction(name, placement, unit, store.array().__getitem__, making, sources)  # type: ignore[arg-type]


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
