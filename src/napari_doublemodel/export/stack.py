"""A run or a volume as one kind of thing: slices that are read one at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.records import Result, grid_of
from napari_doublemodel.save.run import is_saved_run, load_run, sources_of
from napari_doublemodel.scan.geometry import Geometry, detector_pixel_mm, length_unit
from napari_doublemodel.scan.origin import PreparationRecord
from napari_doublemodel.scan.scan import attenuation_unit, origin_of
from napari_doublemodel.volume.frame import corner_mm
from napari_doublemodel.volume.store import Store

_MAY_BE_MIRRORED = (
    "An earlier release made this result. From a Nikon or Zeiss file, or with a horizontal axis, it is a mirror image. "
    "In those cases, reconstruct the scan again."
)


@dataclass(frozen=True, eq=False)
class Stack:
    """The shape, the voxel and the origin are [z, y, x], in the frame of `volume.frame`."""

    name: str
    shape: tuple[int, ...]
    voxel: tuple[float, ...]
    origin: tuple[float, ...]
    """The middle of the first voxel."""
    length_unit: str
    value_unit: str
    read: Callable[[int], F32]
    sources: tuple[str | Path, ...]
    """Files that an export must not replace."""
    warnings: tuple[str, ...] = ()
    scan_id: str | None = None
    frame_id: str | None = None
    """All the results of one scan share the first. They share the second too, unless their geometries differ."""

    def finite_slice(self, index: int) -> F32:
        """Refuses a slice that no reconstruction can have given."""
        image = self.read(index)
        if not np.isfinite(image).all():
            raise InputError(
                f"Slice {index} of {self.name} has infinite or NaN values, so its file has been changed or damaged. "
                "Reconstruct it again."
            )
        return image


def _identities(steps: PreparationRecord, geometry: Geometry | None) -> tuple[str | None, str | None]:
    if not steps.scan_id or geometry is None:
        return None, None
    frame = (steps.mirrored, steps.upside_down, steps.reversed, steps.axis_lies, f"{detector_pixel_mm(geometry):.4g}")
    return steps.scan_id, f"{steps.scan_id} {frame}"


def stack_of_run(result: Result, own_files: tuple[Path, ...] = ()) -> Stack:
    """One slice, which counts as one pixel thick."""
    scan = result.scan
    grid = grid_of(result)
    steps = origin_of(scan).preparation
    is_older = bool(scan.origin) and steps.mirrored is None
    return Stack(
        scan.name,
        (1, *result.reconstruction.shape),
        (result.pixel_size_mm,) * 3,
        (steps.z_mm or 0.0, *corner_mm(grid, scan.geometry)),
        length_unit(scan.geometry),
        attenuation_unit(scan),
        lambda _: result.reconstruction,
        (*sources_of(scan), *own_files),
        (_MAY_BE_MIRRORED,) if is_older else (),
        *_identities(steps, scan.geometry),
    )


def stack_of_volume(store: Store) -> Stack:
    """Refuses one that is not finished."""
    array = store.array()
    placement = store.placement()
    record = store.record()
    if missing := sum(store.marker(index) is None for index in range(array.shape[0])):
        raise InputError(f"{missing} slices of {store.path.name} are not finished. Resume the volume first.")
    is_older = bool(record.request) and record.preparation.mirrored is None

    def read(index: int) -> F32:
        if (image := store.read(index)) is None:
            raise InputError(f"Slice {index} of {store.path.name} is damaged. Resume the volume, which makes it again.")
        return image

    return Stack(
        store.name(),
        placement.shape,
        placement.voxel,
        (placement.top, *placement.corner),
        placement.unit,
        record.attenuation_unit or f"/{placement.unit}",
        read,
        (record.source,) if record.source else (),
        (_MAY_BE_MIRRORED,) if is_older else (),
        *_identities(record.preparation, store.geometry() if record.request else None),
    )


def open_stack(path: Path) -> Stack:
    """From a volume, a run's folder or its run.json."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_dir() and Store(path).exists():
        return stack_of_volume(Store(path))
    if not is_saved_run(path):
        raise InputError(f"{path} is neither a saved run nor a volume. Give the folder that this program wrote.")
    folder = path if path.is_dir() else path.parent
    names = ("reconstruction", "twin", "disagreement", "sinogram", "misfit", "slab", "region", "support")
    return stack_of_run(load_run(path), tuple(folder / f"{name}.tif" for name in names))
