"""The pixels or voxels that are reconstructed.

A `Grid` is one slice and a `SlabGrid` is several. What differs between the two is in their methods, so that the solver
and the twins need not ask which they have.

                image        its measured data
    Grid        [y, x]       [view, column]
    SlabGrid    [y, x, z]    [view, column, row]
"""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_doublemodel.base.arrays import F64, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.geometry import Geometry, column_mm, detector_pixel_mm, length_unit

DEFAULT_GRID_PX = 450
"""The paper's grid."""
# The widest grid, in source distances, whose corners stay clear of the source. The exact limit is sqrt(2).
_WIDEST_GRID = 1.4
# Binning leaves at least this many columns.
_LEAST_COLUMNS = 16
# A typed pixel size is a mistake if the whole field would span fewer pixels, or a detector pixel more.
_LEAST_ACROSS_FIELD = 8
_MOST_ACROSS_DETECTOR_PIXEL = 100


@dataclass(frozen=True)
class SlabExtent:
    """Where a slab lies along the rotation axis. All heights are counted in voxels from the top of the detector.

    Detector rows are binned to the voxels' height, so at the axis row k is level with slice k.
    """

    rows: range
    slices: range
    """All that the rows' rays cross. They may reach beyond the detector's ends."""
    core: range
    """The slices that the rows determine. The others are a margin, and are thrown away."""
    source_height: float
    max_slope: float
    """How far the whole scan's steepest ray rises for each unit of length. It is zero where all rays are horizontal."""
    radius: float = math.inf
    """Voxels farther than this from the axis are empty. Few rays cross them, so they would converge last."""

    @property
    def is_cone(self) -> bool:
        """Whether the rays diverge along the axis."""
        return self.max_slope > 0


@dataclass(frozen=True)
class Grid:
    """One slice: a square of `size` x `size` pixels."""

    size: int
    pixel_mm: float
    margin: int = field(default=0, kw_only=True)
    """Pixels on every side that hold the rest of a wide object. They are solved for, and not shown."""
    center_mm: tuple[float, float] = field(default=(0.0, 0.0), kw_only=True)
    """From the rotation axis to the grid's middle: x to the right, and y down the image."""
    is_zoom: bool = field(default=False, kw_only=True)
    """Whether the object goes on beyond the grid, where it is accounted for in another way. See the package `zoom`."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the image that is solved for."""
        return self.size, self.size

    @property
    def shown(self) -> "Grid":
        """One slice of what the user gets."""
        return Grid(self.size - 2 * self.margin, self.pixel_mm, center_mm=self.center_mm)

    @property
    def in_3d(self) -> bool:
        """Whether the image has a z axis."""
        return len(self.shape) == 3

    @property
    def along_axis(self) -> SlabExtent:
        """Where it lies along the rotation axis. One slice is seen by one row of horizontal rays."""
        radius = self.size / 2 if self.margin and not self.is_zoom else math.inf
        return SlabExtent(range(1), range(1), range(1), source_height=0.0, max_slope=0.0, radius=radius)

    @property
    def n_core_slices(self) -> int:
        """How many slices of the image are kept."""
        return len(self.along_axis.core)

    def of_same_kind(self, pixels: "Grid", extent: SlabExtent) -> "Grid":
        """A slice of these pixels if this is a slice, and otherwise a slab of them with this extent."""
        return pixels

    def data_shape(self, geometry: Geometry) -> tuple[int, ...]:
        """The shape of the image's projections."""
        return geometry.shape

    def resized(self, size: int) -> "Grid":
        """A grid as wide as this one, with `size` pixels across and no margin."""
        return replace(self, size=size, pixel_mm=self.pixel_mm * self.size / size, margin=0)

    def solved_pixels(self) -> Mask:
        """[y, x]: where the image may differ from zero."""
        return disc(self.size, self.along_axis.radius)

    def core_slices(self, image: Array) -> Array:
        """The slices of `image` that are kept, as [z, y, x]. It is a view, not a copy."""
        return image[None]

    def core_rows(self, data: Array) -> Array:
        """The rows of `data` that are level with those slices, as [view, column, row]."""
        return data[..., None]

    def positions_mm(self) -> tuple[F64, F64]:
        """x [1, column] and y [row, 1] of the pixels' centres, from the rotation axis."""
        steps_mm = (np.arange(self.size) - (self.size - 1) / 2) * self.pixel_mm
        return self.center_mm[0] + steps_mm[None], self.center_mm[1] + steps_mm[:, None]

    def turned(self, theta_deg: float) -> "Grid":
        """The grid around the same point of an object that is turned anticlockwise about the axis."""
        center = complex(*self.center_mm) * np.exp(-1j * math.radians(theta_deg))
        return replace(self, center_mm=(float(center.real), float(center.imag)))


@dataclass(frozen=True)
class SlabGrid(Grid):
    """Some neighbouring slices of cubic voxels, which are solved together."""

    extent: SlabExtent

    @property
    def shape(self) -> tuple[int, ...]:
        return self.size, self.size, len(self.extent.slices)

    @property
    def along_axis(self) -> SlabExtent:
        return self.extent

    def of_same_kind(self, pixels: Grid, extent: SlabExtent) -> "SlabGrid":
        return SlabGrid(**vars(pixels), extent=extent)

    def data_shape(self, geometry: Geometry) -> tuple[int, ...]:
        return *geometry.shape, len(self.extent.rows)

    def resized(self, size: int) -> "SlabGrid":
        """The slices keep their height, so the voxels are no longer cubic. That serves only as a rough first guess."""
        extent = replace(self.extent, radius=self.extent.radius * size / self.size)
        return replace(self, size=size, pixel_mm=self.pixel_mm * self.size / size, margin=0, extent=extent)

    def core_slices(self, image: Array) -> Array:
        first = self.extent.core.start - self.extent.slices.start
        return np.moveaxis(image[..., first : first + self.n_core_slices], 2, 0)

    def core_rows(self, data: Array) -> Array:
        first = self.extent.core.start - self.extent.rows.start
        return data[..., first : first + self.n_core_slices]


def disc(size: int, radius_px: float) -> Mask:
    """[y, x]: the pixels of a square whose centres are within `radius_px` of its middle."""
    squares = np.square(np.arange(size) - (size - 1) / 2)
    return np.asarray(squares[:, None] + squares <= radius_px**2)


def resample_mask(mask: Mask, size: int) -> Mask:
    """A square mask on another grid of the same width, by the nearest pixel."""
    nearest = ((np.arange(size) + 0.5) * len(mask) / size).astype(int)
    return np.asarray(mask[np.ix_(nearest, nearest)])


def _field_columns(geometry: Geometry) -> int:
    if geometry.field_px:
        return round(geometry.field_px / geometry.binning)
    return geometry.n_bins // geometry.binning


def field_width_mm(geometry: Geometry) -> float:
    """The width that the default grid spans."""
    return _field_columns(geometry) * column_mm(geometry)


def field_of_view(geometry: Geometry, grid: Grid) -> Mask:
    """[y, x]: the pixels that the detector sees from every direction."""
    columns = _field_columns(geometry) if geometry.field_px else geometry.shape[1]
    return np.asarray(np.hypot(*grid.positions_mm()) <= (columns * column_mm(geometry) + grid.pixel_mm) / 2)


def with_margin(geometry: Geometry, grid: Grid) -> Grid:
    """The grid that the solver needs: this one, with a margin for the part of the object that is out of view."""
    width_mm = (geometry.object_px or 0) / geometry.binning * column_mm(geometry)
    width_mm = min(width_mm, _WIDEST_GRID * (geometry.source_origin_mm or math.inf))
    margin = max(0, math.ceil((width_mm / grid.pixel_mm - grid.size) / 2))
    return replace(grid, size=grid.size + 2 * margin, margin=margin)


def make_grid(geometry: Geometry, size: int | None = None, pixel_mm: float | None = None) -> Grid:
    """The grid that was asked for. By default it spans the field of view."""
    columns = _field_columns(geometry)
    size = size or min(DEFAULT_GRID_PX, columns)
    grid = Grid(size, pixel_mm or columns * column_mm(geometry) / size)
    if geometry.source_origin_mm is not None and geometry.source_origin_mm <= size * grid.pixel_mm / 2:
        raise InputError(
            f"The source, {geometry.source_origin_mm:g} mm from the axis, is inside a grid that is "
            f"{size * grid.pixel_mm:g} mm wide. Check that the distances and the pitch are all in mm."
        )
    return grid


def _require_plausible(pixel_mm: float, geometry: Geometry) -> None:
    own_mm = detector_pixel_mm(geometry)
    width_mm = geometry.n_bins * own_mm
    unit = length_unit(geometry)
    if pixel_mm > max(width_mm / _LEAST_ACROSS_FIELD, own_mm):
        how = f"too large for a field that is {width_mm:.4g} {unit} wide"
    elif pixel_mm < own_mm / _MOST_ACROSS_DETECTOR_PIXEL:
        how = f"{own_mm / pixel_mm:.0f} times finer than the detector"
    else:
        return
    raise InputError(
        f"A pixel size of {pixel_mm:g} {unit} is {how}. The detector's own pixels are {own_mm:.4g} {unit} wide at "
        f"the axis. Check that the pixel size is in {'mm' if geometry.pitch_mm else 'detector pixels'} (--pixel-size)."
    )


@dataclass(frozen=True)
class GridRequest:
    """What the user asked of the grid. None leaves a value to the scan."""

    size: int | Literal["full"] | None = None
    pixel_mm: float | Literal["detector"] | None = None
    center_mm: tuple[float, float] | None = None

    def grid(self, geometry: Geometry) -> Grid:
        """The grid that this comes to for one scan."""
        pixel_mm = self.pixel_mm
        if pixel_mm == "detector" or (pixel_mm is None and self.center_mm is not None):
            pixel_mm = detector_pixel_mm(geometry)
        elif pixel_mm is not None:
            _require_plausible(pixel_mm, geometry)
        size = round(field_width_mm(geometry) / (pixel_mm or column_mm(geometry))) if self.size == "full" else self.size
        return replace(make_grid(geometry, size, pixel_mm), center_mm=self.center_mm or (0.0, 0.0))

    def binning(self, geometry: Geometry, *, in_3d: bool) -> int:
        """The binning that makes the columns about as wide as the grid's pixels."""
        unbinned = replace(geometry, binning=1, field_px=None)
        columns_per_pixel = self.grid(unbinned).pixel_mm / column_mm(unbinned) + 1e-9
        # One slice can afford a detector that is somewhat finer than its grid.
        if columns_per_pixel < (2 if in_3d else 3):
            return 1
        return min(int(columns_per_pixel), max(1, unbinned.shape[1] // _LEAST_COLUMNS))
