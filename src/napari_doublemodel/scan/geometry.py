"""Where the rays go, and the grid that they cross. Orientation is ASTRA's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F64, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.limits import MAX_BINS, MAX_VIEWS

SAME_ANGLE_DEG = 1e-4
DEFAULT_GRID_PX = 450


@dataclass(frozen=True)
class Geometry:
    """A fan-beam (flat detector) or parallel-beam scan of one slice.

    Parameters
    ----------
    angles_deg
        One angle for each view, in any order.
    n_bins
        Detector pixels in a view, before binning.
    pitch_mm
        Their spacing. Without it, lengths are in detector pixels.
    source_origin_mm, source_detector_mm
        Source to rotation axis, and source to detector. Both for a fan beam; neither for parallel.
        A fan of unknown scale has no pitch, and the source's distance in detector pixels for both.
    offset_px
        The detector column of the rotation axis minus ``(n_bins - 1) / 2``.
    binning
        Detector pixels averaged into each column of the sinogram; any left over at the end are dropped.
    field_px
        The width that the default grid spans, in detector pixels, where it is not the detector's own: in a
        half acquisition it is nearly twice that.
    object_px
        The width of an object that is wider than the field. The solver's grid is widened to hold it.
    columns
        The first detector pixel that is used and the one after the last, where those are not all. The offset and the
        default grid still refer to the whole detector.

    Examples
    --------
    >>> geometry = Geometry(range(0, 360, 3), 560, pitch_mm=0.2, source_origin_mm=410, source_detector_mm=554)
    >>> geometry.beam, geometry.shape
    ('fan', (120, 560))
    """

    angles_deg: Sequence[float] | Array
    n_bins: int
    pitch_mm: float | None = None
    source_origin_mm: float | None = None
    source_detector_mm: float | None = None
    offset_px: float = 0.0
    binning: int = 1
    field_px: float | None = None
    object_px: float | None = None
    columns: tuple[int, int] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "angles_deg", _checked_angles(self.angles_deg))
        if not (self.n_bins == int(self.n_bins) and 4 <= self.n_bins <= MAX_BINS):
            raise InputError(
                f"The detector must be 4 to {MAX_BINS} pixels wide, not {self.n_bins}. Check the axis order."
            )
        if self.columns is not None:
            first, stop = map(int, self.columns)
            if not 0 <= first <= stop - 4 <= self.n_bins - 4:
                raise InputError(
                    f"The columns {first}:{stop} are not 4 or more of 0:{self.n_bins}. Give others (--columns)."
                )
            object.__setattr__(self, "columns", None if stop - first == self.n_bins else (first, stop))
        if self.binning < 1 or len(used_columns(self)) // self.binning < 4:
            raise InputError(
                f"Binning {len(used_columns(self))} detector pixels by {self.binning} leaves fewer than 4. Bin less."
            )
        for name in ("n_bins", "binning"):
            object.__setattr__(self, name, int(getattr(self, name)))
        for name in ("pitch_mm", "source_origin_mm", "source_detector_mm", "field_px", "object_px"):
            if (value := getattr(self, name)) is not None:
                if not 0 < value < math.inf:
                    raise InputError(f"{name} must be a positive length, not {value}.")
                object.__setattr__(self, name, float(value))
        if not abs(self.offset_px) <= self.n_bins / 2:
            raise InputError(
                f"An axis offset of {self.offset_px} pixels is off a detector of {self.n_bins}. "
                "Give the distance from the detector's middle, not the column."
            )
        object.__setattr__(self, "offset_px", float(self.offset_px))
        self._check_fan()

    def _check_fan(self) -> None:
        origin = self.source_origin_mm
        detector = self.source_detector_mm
        if origin is None and detector is None:
            return
        if origin is None or detector is None or (self.pitch_mm is None and origin != detector):
            raise InputError(
                "A fan beam needs the source-origin distance, the source-detector distance and the pitch "
                "(--source-origin, --source-detector, --pitch). Give all three, or choose a parallel beam."
            )
        if detector < origin:
            raise InputError(
                f"The source-detector distance ({detector:g} mm) is less than the source-origin distance "
                f"({origin:g} mm). Measure both from the source; are they swapped?"
            )

    @property
    def beam(self) -> str:
        """``"fan"`` or ``"parallel"``."""
        return "parallel" if self.source_origin_mm is None else "fan"

    @property
    def shape(self) -> tuple[int, int]:
        """The sinogram's (views, columns)."""
        return len(self.angles_deg), len(used_columns(self)) // self.binning


@dataclass(frozen=True)
class Heights:
    """Where a slab lies along the axis, counted in voxels.

    Detector rows are binned to the voxels' height, so at the axis row k is level with slice k.
    """

    rows: range
    slices: range
    """All that the rows' rays cross. They may reach beyond the detector's ends."""
    core: range
    """The slices that the rows determine. The others are margin, and are thrown away."""
    source: float
    """The height of the source's plane."""
    steepest: float
    """The rise of the whole scan's steepest ray, per unit of length. Zero where all rays are level."""
    radius: float = math.inf
    """Voxels farther than this from the axis are empty. Few rays cross them, so they would converge last."""

    @property
    def inner(self) -> slice:
        """The core, as an index into the slices."""
        return slice(self.core.start - self.slices.start, self.core.stop - self.slices.start)

    @property
    def inner_rows(self) -> slice:
        """The rows that are level with the core, as an index into the rows."""
        return slice(self.core.start - self.rows.start, self.core.stop - self.rows.start)


@dataclass(frozen=True)
class Grid:
    """A square of pixels centred on the rotation axis or, with `heights`, a slab of cubic voxels."""

    size: int
    pixel_mm: float
    heights: Heights | None = None
    margin: int = 0
    """Pixels on every side that hold the rest of a wide object. They are solved for, and not shown."""

    @property
    def shown(self) -> "Grid":
        """One slice of what the user gets."""
        return Grid(self.size - 2 * self.margin, self.pixel_mm)

    def resized(self, size: int) -> "Grid":
        """A slice as wide as this, in other pixels."""
        return Grid(size, self.pixel_mm * self.size / size)

    @property
    def shape(self) -> tuple[int, ...]:
        """[y, x] or [y, x, z]."""
        return (self.size, self.size, *([len(self.heights.slices)] if self.heights else []))


def disc(size: int, radius_px: float) -> Mask:
    axis = np.square(np.arange(size) - (size - 1) / 2)
    return np.asarray(axis[:, None] + axis <= radius_px**2)


def resampled(mask: Mask, size: int) -> Mask:
    """On another grid of the same width."""
    nearest = ((np.arange(size) + 0.5) * len(mask) / size).astype(int)
    return np.asarray(mask[np.ix_(nearest, nearest)])


def field_of(grid: Grid) -> Mask:
    """The pixels, or the columns of voxels, that are solved for."""
    return disc(grid.size, grid.heights.radius if grid.heights else grid.size / 2 if grid.margin else math.inf)


def data_shape(geometry: Geometry, grid: Grid) -> tuple[int, ...]:
    """[view, column] or, for a slab, [view, column, row]."""
    return (*geometry.shape, *([len(grid.heights.rows)] if grid.heights else []))


def _checked_angles(angles_deg: Sequence[float] | Array) -> tuple[float, ...]:
    try:
        angles = np.asarray(angles_deg, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("The angles must be a list of numbers, in degrees.") from None
    if angles.ndim != 1:
        raise InputError(f"The angles must be a flat list, not an array of shape {angles.shape}.")
    if not 2 <= angles.size <= MAX_VIEWS:
        raise InputError(
            f"A reconstruction needs 2 to {MAX_VIEWS} views, and this scan has {angles.size}. "
            "Open the whole sinogram, and check its axis order."
        )
    if (bad := np.flatnonzero(~np.isfinite(angles))).size:
        raise InputError(f"Angle {bad[0] + 1} of {angles.size} is {angles[bad[0]]} (NaN or infinite). Fix it.")
    if np.ptp(angles) < SAME_ANGLE_DEG:
        raise InputError(f"All {angles.size} views have the angle {angles[0]:g}. Give each its own angle.")
    return tuple(angles.tolist())


def magnification(geometry: Geometry) -> float:
    if geometry.source_origin_mm is None or geometry.source_detector_mm is None:
        return 1.0
    return geometry.source_detector_mm / geometry.source_origin_mm


def column_mm(geometry: Geometry) -> float:
    """The width of one sinogram column at the rotation axis."""
    return (geometry.pitch_mm or 1.0) * geometry.binning / magnification(geometry)


def used_columns(geometry: Geometry) -> range:
    return range(*geometry.columns or (int(geometry.n_bins),))


def positions_mm(geometry: Geometry) -> F64:
    """Each sinogram column's distance from the rotation axis, scaled back to the axis."""
    return (np.arange(geometry.shape[1], dtype=np.float64) - axis_column(geometry)) * column_mm(geometry)


def axis_column(geometry: Geometry) -> float:
    """The sinogram column that the axis is on."""
    return (geometry.n_bins / 2 + geometry.offset_px - used_columns(geometry).start) / geometry.binning - 0.5


def offset_at(geometry: Geometry, column: float) -> float:
    """The offset that would put the axis on this sinogram column, as far as the detector allows."""
    offset_px = geometry.offset_px + (column - axis_column(geometry)) * geometry.binning
    return min(max(round(offset_px, 2), -geometry.n_bins / 2), geometry.n_bins / 2) + 0.0


def backward(geometry: Geometry) -> Geometry:
    return replace(geometry, angles_deg=np.subtract(0.0, geometry.angles_deg))


def length_unit(geometry: Geometry) -> str:
    return "px" if geometry.pitch_mm is None else "mm"


def turned(geometry: Geometry, theta_deg: float) -> Geometry:
    return replace(geometry, angles_deg=np.add(geometry.angles_deg, theta_deg))


def some_views(geometry: Geometry, views: Array) -> Geometry:
    return replace(geometry, angles_deg=np.array(geometry.angles_deg)[views])


def _field_columns(geometry: Geometry) -> int:
    return round(geometry.field_px / geometry.binning) if geometry.field_px else geometry.n_bins // geometry.binning


def measured_field(geometry: Geometry, grid: Grid) -> Mask:
    """The pixels that are in view all the way round."""
    columns = _field_columns(geometry) if geometry.field_px else geometry.shape[1]
    return disc(grid.size, columns * column_mm(geometry) / 2 / grid.pixel_mm + 0.5)


def solved_grid(geometry: Geometry, grid: Grid) -> Grid:
    """The grid with the margin that the rest of the object needs."""
    width_mm = (geometry.object_px or 0) / geometry.binning * column_mm(geometry)
    width_mm = min(width_mm, 1.4 * (geometry.source_origin_mm or math.inf))  # the source stays outside its corners
    margin = max(0, math.ceil((width_mm / grid.pixel_mm - grid.size) / 2))
    return replace(grid, size=grid.size + 2 * margin, margin=margin)


def make_grid(geometry: Geometry, size: int | None = None, pixel_mm: float | None = None) -> Grid:
    """The grid asked for; by default it spans the field at the axis."""
    columns = _field_columns(geometry)
    size = size or min(DEFAULT_GRID_PX, columns)
    grid = Grid(size, pixel_mm or columns * column_mm(geometry) / size)
    if geometry.source_origin_mm is not None and geometry.source_origin_mm <= size * grid.pixel_mm / 2:
        raise InputError(
            f"The source, {geometry.source_origin_mm:g} mm from the axis, is inside a grid that is "
            f"{size * grid.pixel_mm:g} mm wide. Check that the distances and the pitch are all in mm."
        )
    return grid


def gaps_deg(angles_deg: Sequence[float] | Array, period_deg: float = 360.0) -> F64:
    """The gaps between neighbouring distinct angles around a circle of the given period."""
    angles = np.sort(np.mod(angles_deg, period_deg))
    gaps = np.diff(angles, append=angles[0] + period_deg)
    return np.asarray(gaps[gaps > SAME_ANGLE_DEG])


def arc_deg(angles_deg: Sequence[float] | Array) -> float:
    """The arc that the views cover, counting one step for the last of them."""
    gaps = np.sort(gaps_deg(angles_deg))
    if gaps.size < 2:
        return 0.0
    return 360.0 if gaps[-1] <= 2.5 * gaps[-2] else float(360 - gaps[-1] + np.median(gaps[:-1]))


def shares_rad(angles_deg: Sequence[float] | Array) -> F64:
    """Each view's share of the half turn: its weight in an integral over directions."""
    folded = np.mod(angles_deg, 180.0)
    order = np.argsort(folded)
    gaps = np.diff(folded[order], append=folded[order[0]] + 180)
    if gaps.size > 2:
        # The missing wedge of a limited arc belongs to no view.
        gaps = np.minimum(gaps, 2.5 * np.sort(gaps)[-2] + SAME_ANGLE_DEG)
    shares = np.empty(folded.size)
    shares[order] = (gaps + np.roll(gaps, 1)) / 2
    # Views along one direction share alike.
    _, group = np.unique(np.round(folded, 3) % 180, return_inverse=True)
    return np.asarray(np.deg2rad(np.bincount(group, shares) / np.bincount(group))[group])


def unbinned(geometry: Geometry) -> Geometry:
    """The same rays, with the binned columns as the detector's pixels."""
    width = geometry.binning
    count = geometry.shape[1]
    return replace(
        geometry,
        n_bins=count,
        pitch_mm=(geometry.pitch_mm or 1.0) * width,
        offset_px=min(max(axis_column(geometry) - (count - 1) / 2, -count / 2), count / 2),
        columns=None,
        binning=1,
        field_px=geometry.field_px and geometry.field_px / width,
        object_px=geometry.object_px and geometry.object_px / width,
    )
