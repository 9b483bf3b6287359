"""When a grid is a zoom into the object, and which grids then stand for the whole."""

import math
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.geometry import Geometry, column_mm, column_positions_mm, length_unit
from napari_doublemodel.scan.grid import Grid, SlabGrid, field_width_mm, with_margin

# A grid that spans this share of the field was meant to span all of it, and its pixel size was rounded.
_NEARLY_ALL = 0.98
# A grid covers the object if less than this share of the shadow lies beyond it.
_STRAY_SHADOW = 0.002
# The work of one iteration on the coarse grid, in pixels times views, for a slice and for each slice of a slab. They
# give about 512 and 256 pixels across with 900 views. `benchmarks/zoom.py` measures what that costs and loses.
_SLICE_WORK = 3e8
_SLAB_WORK = 7.5e7
# A slab's memory limits its coarse grid even with few views, so it counts this many more.
_REST_VIEWS = 240


def _is_closed(support: Array, grid: Grid) -> bool:
    """Whether this is an outline on the grid, with nothing on the grid's border."""
    return np.shape(support) == grid.shape and not (np.any(support[[0, -1]]) or np.any(support[:, [0, -1]]))


def covers_shadow(sinogram: Array, geometry: Geometry, grid: Grid) -> bool:
    """Whether the object's shadow stays within that of the disc that a centred grid holds."""
    positions_mm = column_positions_mm(geometry)
    from_axis_mm = np.abs(positions_mm) / np.hypot(1, positions_mm / (geometry.source_origin_mm or math.inf))
    shadow = np.abs(sinogram.mean(axis=0))
    return bool(shadow[from_axis_mm > grid.size * grid.pixel_mm / 2].sum() < _STRAY_SHADOW * shadow.sum())


def is_zoom(geometry: Geometry, grid: Grid, support: Array | None, sinogram: Array | None = None) -> bool:
    """Whether some of the object may lie beyond the grid that is shown.

    A slice's `sinogram` can prove that none does.
    """
    if any(grid.center_mm):
        return True
    if grid.size * grid.pixel_mm >= _NEARLY_ALL * field_width_mm(geometry):
        return False
    if support is not None and _is_closed(support, grid):
        return False
    return sinogram is None or not covers_shadow(sinogram, geometry, grid)


def whole_grid(geometry: Geometry, zoom: Grid) -> Grid:
    """The grid that holds the whole object in the zoom's pixels, with its margin. It is never allocated."""
    width_mm = field_width_mm(geometry)
    if math.hypot(*zoom.center_mm) > width_mm / 2:
        x, y = zoom.center_mm
        raise InputError(
            f"The centre {x:g},{y:g} is outside the scanned field, which reaches {width_mm / 2:.4g} "
            f"{length_unit(geometry)} from the rotation axis. Measure the centre from that axis (--center)."
        )
    return with_margin(geometry, Grid(round(width_mm / zoom.pixel_mm), zoom.pixel_mm))


def coarse_factor(geometry: Geometry, whole: Grid, *, in_3d: bool) -> int:
    """How many of the zoom's pixels make one of the coarse grid, on which the rest of the object is solved.

    Few views need a finer one, since what it misses spreads as streaks. They also make a finer one affordable.
    """
    n_views = geometry.shape[0]
    affordable_px = math.sqrt(_SLAB_WORK / (n_views + _REST_VIEWS) if in_3d else _SLICE_WORK / n_views)
    return max(1, round(whole.size / affordable_px), round(column_mm(geometry) / whole.pixel_mm))


def support_grid(geometry: Geometry, grid: Grid, support: Array | None) -> Grid:
    """The grid that a support lies on. For a zoom it spans the whole field, at any size."""
    if support is None or not is_zoom(geometry, grid, support):
        return grid
    return replace(grid, size=len(support), pixel_mm=field_width_mm(geometry) / len(support), center_mm=(0.0, 0.0))


def zoomed_slab(whole: SlabGrid, zoom: Grid) -> SlabGrid:
    """The zoom's pixels with the rows and the slices of a slab of the whole grid."""
    return SlabGrid(zoom.size, zoom.pixel_mm, whole.extent, center_mm=zoom.center_mm, is_zoom=True)
