"""What is reconstructed: a scan on the grid that the settings ask for."""

from dataclasses import dataclass

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.grid import Grid, with_margin
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.zoom import is_zoom, whole_grid

_LEAST_GRID_PX = 16


@dataclass(frozen=True, eq=False)
class Section:
    """One slice or one slab, with its data."""

    grid: Grid
    """It holds the whole object, with its margin."""
    data: F32
    """Line integrals, in the grid's `data_shape`."""
    shown: int = 0
    """The slice that stands for it in pictures, counted within the core."""
    zoom: Grid | None = None
    """The part that is solved for, where that is not the whole."""


def fits_grid(scan: Scan, settings: Settings) -> bool:
    """A slab's rows were binned for one size of voxel, and reach as far as one grid needs."""
    grid = grid_for(scan.geometry, settings)
    if scan.slab is None or scan.slab.grid.shown == grid:
        return True
    return is_zoom(scan.geometry, grid, scan.support) and scan.slab.grid.shown == whole_grid(scan.geometry, grid).shown


def ignores_outside(scan: Scan, settings: Settings) -> bool:
    """Whether a saved slab holds only the rows and the pixels of a grid that is smaller than the object."""
    grid = grid_for(scan.geometry, settings)
    is_narrow_slab = scan.slab is not None and scan.slab.grid.shown == grid
    return is_narrow_slab and is_zoom(scan.geometry, grid, scan.support, scan.sinogram)


def slice_section(scan: Scan, grid: Grid, *, zoomed: bool) -> Section:
    """The scan's sinogram on the grid that is shown."""
    if grid.size < _LEAST_GRID_PX:
        raise InputError(
            f"A detector of {grid.size} columns makes too small a grid. Use less binning, or set the size to "
            f"{_LEAST_GRID_PX}."
        )
    if zoomed:
        return Section(whole_grid(scan.geometry, grid), scan.sinogram, zoom=grid)
    return Section(with_margin(scan.geometry, grid), scan.sinogram)


def section_of(scan: Scan, settings: Settings) -> Section:
    """The scan's slab if it has one, and otherwise its sinogram."""
    grid = grid_for(scan.geometry, settings)
    slab = scan.slab
    if slab is None or grid.size < _LEAST_GRID_PX:
        return slice_section(scan, grid, zoomed=is_zoom(scan.geometry, grid, scan.support, scan.sinogram))
    if not fits_grid(scan, settings):
        raise InputError(
            f"This scan was prepared in 3D for a grid of {slab.grid.shown.size} voxels of "
            f"{slab.grid.pixel_mm:.4g}. For another grid, open its projections again."
        )
    zoom = None if slab.grid.shown == grid else grid
    return Section(slab.grid, slab.data, slab.shown - slab.grid.extent.core.start, zoom)
