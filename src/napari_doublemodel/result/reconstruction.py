"""The voxels of a result, where they lie, their unit, and how they were made."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.records import Result, Status, grid_of
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.geometry import Geometry, detector_pixel_mm
from napari_doublemodel.scan.older import MAY_BE_MIRRORED
from napari_doublemodel.scan.options import PATH_OPTIONS, ScanOptions
from napari_doublemodel.scan.origin import PreparationRecord
from napari_doublemodel.scan.placement import Placement, place
from napari_doublemodel.scan.scan import Scan, attenuation_unit, origin_of


@dataclass(frozen=True)
class Search:
    """How alpha came about. None stands for what a volume does not record."""

    status: Status
    ssim: float | None = None
    target: float | None = None
    theta_deg: float | None = None
    was_raised: bool = False
    """Whether the twins raised the alpha that held-out views chose."""
    in_region: bool = False
    per_slice: bool = False


@dataclass(frozen=True, eq=False)
class Making:
    """How a result was made."""

    settings: Settings
    alpha: float | None
    geometry: Geometry
    preparation: PreparationRecord
    in_3d: bool
    options: ScanOptions
    search: Search
    max_attenuation: float | None = None
    has_outline: bool = False
    cone_z_mm: tuple[float, ...] | None = None
    """For a cone's volume: z of the detector's top, of the source in the highest and the lowest part, and of the
    detector's bottom."""
    n_parts: int = 1

    @property
    def coordinates_id(self) -> str | None:
        """The results of one scan share it, unless their geometries turn or scale the object differently."""
        steps = self.preparation
        turns = (steps.mirrored, steps.upside_down, steps.reversed, steps.axis_lies)
        return f"{steps.scan_id} {turns} {detector_pixel_mm(self.geometry):.4g}" if steps.scan_id else None


@dataclass(frozen=True, eq=False)
class Reconstruction:
    """What is shown, compared, measured, saved and exported. Its slices are read one at a time."""

    name: str
    placement: Placement
    value_unit: str
    read: Callable[[int], Array]
    """One slice, [y, x]."""
    making: Making | None = None
    """None where the record is lost."""
    sources: tuple[str | Path, ...] = ()
    """Files that it was made from or lies in, which must not be replaced."""

    @property
    def shape(self) -> tuple[int, ...]:
        """[z, y, x]."""
        return self.placement.shape

    @property
    def warnings(self) -> list[str]:
        """What anyone who is given the voxels must know."""
        return [MAY_BE_MIRRORED] if self.making and self.making.preparation.may_be_mirror_image else []

    def finite_slice(self, index: int) -> F32:
        """Refuses a slice that no reconstruction can have given."""
        image = np.asarray(self.read(index), np.float32)
        if not np.isfinite(image).all():
            raise InputError(
                f"Slice {index} of {self.name} has infinite or NaN values, so its file has been changed or damaged. "
                "Reconstruct it again."
            )
        return image

    def with_image(self, image: Array) -> "Reconstruction":
        """Another image of one slice on the same grid, such as its twin."""
        return replace(self, read=lambda _: image)

    def with_voxel_size(self, voxel_mm: float) -> "Reconstruction":
        """In mm, for a scan that had no pitch."""
        if self.placement.unit != "px":
            raise InputError(
                f"The scan's geometry already gives the voxels a size of {self.placement.voxel[1]:.4g} mm. Leave the "
                "voxel size (--voxel-size) blank. If that size is wrong, reconstruct with the right pitch."
            )
        mm_per_px = voxel_mm / self.placement.voxel[1]
        voxel = tuple(size * mm_per_px for size in self.placement.voxel)
        origin = tuple(place * mm_per_px for place in self.placement.origin)
        in_mm = replace(self, placement=Placement(self.shape, voxel, origin, "mm"))
        if self.value_unit == "a.u.":
            return in_mm
        return replace(in_mm, value_unit="/mm", read=lambda index: self.read(index) / np.float32(mm_per_px))


def sources_of(scan: Scan) -> list[str]:
    """The files that a scan was read from."""
    origin = origin_of(scan)
    named = [getattr(origin.options, name) for name in PATH_OPTIONS]
    return [path for path in (origin.path, *named) if path]


def of_run(result: Result) -> Reconstruction:
    """One slice, which counts as one pixel thick."""
    scan = result.scan
    origin = origin_of(scan)
    settings = result.settings
    search = Search(
        result.status,
        result.ssim,
        result.target,
        result.theta_deg,
        was_raised=settings.controller == "fast" and result.alpha > result.steps[0].alpha,
        in_region=result.region is not None,
    )
    preparation = origin.preparation
    if scan.slab is not None:
        preparation = replace(preparation, cone=scan.slab.grid.extent.is_cone)
    making = Making(
        settings,
        result.alpha,
        scan.geometry,
        preparation,
        scan.slab is not None,
        origin.options,
        search,
        result.max_attenuation,
        has_outline=scan.support is not None and result.alpha > 0,
    )
    return Reconstruction(
        scan.name,
        place(grid_of(result), scan.geometry, preparation.z_mm or 0.0),
        attenuation_unit(scan),
        lambda _: result.reconstruction,
        making,
        tuple(sources_of(scan)),
    )
