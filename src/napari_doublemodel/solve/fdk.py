"""FDK: Feldkamp, Davis and Kress's filtered back-projection for a cone beam.

Each ray is weighted by the cosine of its angle to the central ray, each detector row is ramp-filtered as in a fan beam
(see `fbp`), and the rows are back-projected along the cone's rays with the weight 1 / depth². It is exact in the
central plane only. Where the rays are horizontal, it is the FBP of each row.

Source: Feldkamp, Davis and Kress, "Practical cone-beam algorithm", doi:10.1364/JOSAA.1.000612.
"""

import math
from collections.abc import Callable, Generator, Iterator
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Views
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.base.lanes import WIDTH, aligned_zeros
from napari_doublemodel.base.threads import even_parts, share_out
from napari_doublemodel.projectors.cone import path_length_factors
from napari_doublemodel.scan.geometry import Geometry, column_mm, inverse_source_distance
from napari_doublemodel.scan.grid import Grid, field_of_view
from napari_doublemodel.solve.fbp import in_plane_of
from napari_doublemodel.solve.fdk_kernels import CHUNK, SECTION, Nodes, Tiling, add_views, chunk_to_slices
from napari_doublemodel.solve.filtering import TAPERS, ViewFilter, shadow_columns

_TILES = (32, 16, 8, 4)
# A chunk's slices may miss their rows by this much at a tile's corner. Near the source that takes a smaller tile.
_MOST_MISS_ROWS = 0.2
# From one node to the next, a tile's corner moves by this many detector columns.
_MOVE_COLUMNS = 0.9
# It keeps the response along the angle within 3 % of one, at a tile's corner and up to 0.4 cycles per column.
_SHARPENING = 0.11
# A batch of views spans this many steps between nodes, if it then fits into so many bytes.
_BATCH_STEPS = 18
_BATCH_BYTES = 4e8
# All threads together read about so many bytes at a time. Each takes between so many views.
_READ_BYTES = 2e8
_READ_VIEWS = (4, 48)
PASSING_BYTES = _BATCH_BYTES + 2 * _READ_BYTES
"""About the most memory that `back_project_views` takes beside the voxels."""
# The rows lose so much of their second difference. That makes the kernel as sharp along the axis as one linear
# interpolation is, which does not blur near the central plane. One pass undoes part of that blur too.
_AS_IF_LINEAR = 0.045
_ROW_SHARPENING = {"sharp": 0.1}
_GOLDEN = (math.sqrt(5) - 1) / 2


def _as_if_linear(f: F64) -> F64:
    """What makes the kernel as sharp as linear interpolation is. It interpolates by Keys's cubic to half columns."""
    cubic = np.sinc(f) ** 3 * (3 * np.sinc(f) - 2 * np.cos(np.pi * f))
    return np.asarray(np.sinc(f) ** 2 / (cubic * np.sinc(f / 2) ** 2))


class ConeFilter:
    """It makes views ready for any `BackProjection` of one slab's core, or of a turned copy of it."""

    def __init__(self, geometry: Geometry, grid: Grid, taper: str) -> None:
        shadow = shadow_columns(geometry, grid.shown)
        self.columns = range(shadow.start, shadow.start + math.ceil(len(shadow) / WIDTH) * WIDTH)
        self._filter = ViewFilter(
            geometry, grid.pixel_mm, lambda f, pixel: TAPERS[taper](f, pixel) * _as_if_linear(f), self.columns
        )
        self._cone_cosines = np.ascontiguousarray(1 / path_length_factors(geometry, grid)[0].T)
        self._rises = None
        self._row_sharpening = 0.0
        if (extent := grid.along_axis).is_cone and len(extent.rows) > 1:
            heights = np.array(extent.rows, np.float32)[:, None] - np.float32(extent.source_height)
            self._rises = heights * np.float32(inverse_source_distance(geometry))
            self._row_sharpening = _ROW_SHARPENING.get(taper, _AS_IF_LINEAR)
        self.view_shape = (len(self.columns) // WIDTH + 2, len(self._cone_cosines) + 3, WIDTH)

    def into(self, out: F32, rows: Array, view: int) -> None:
        """Filter one view [row, column] into an array of `view_shape`, whose first and last block are zero.

        Rays that pass above or below the detector get its nearest row.
        """
        weighted = rows * self._cone_cosines
        if self._row_sharpening:
            weighted[1:-1] -= np.float32(self._row_sharpening) * np.diff(weighted, 2, axis=0)
        filtered = self._filter(weighted, view, self._rises)
        out[1:-1, 1:-2] = filtered.reshape(len(rows), -1, WIDTH).swapaxes(0, 1)
        out[:, 0] = out[:, 1]
        out[:, -2:] = out[:, -3, None]


def tile_for(geometry: Geometry, grid: Grid) -> int:
    """The width of a tile, in voxels."""
    source_px = (geometry.source_origin_mm or math.inf) / grid.pixel_mm if grid.along_axis.is_cone else math.inf
    widest = _MOST_MISS_ROWS * math.sqrt(2) * source_px / (CHUNK / 2)
    widest = min(widest, 1.5 * _TILES[0] * column_mm(geometry) / grid.pixel_mm)
    return next((tile for tile in _TILES if tile <= widest), _TILES[-1])


def node_step_rad(geometry: Geometry, grid: Grid) -> float:
    """The most that nodes may be apart."""
    corner_columns = tile_for(geometry, grid) / math.sqrt(2) * max(1, grid.pixel_mm / column_mm(geometry))
    return _MOVE_COLUMNS / corner_columns


def batches_of(geometry: Geometry, grid: Grid, view_bytes: int) -> list[range]:
    """The views that are filtered and back-projected together."""
    n_views = geometry.shape[0]
    views_per_step = node_step_rad(geometry, grid) / np.deg2rad(np.ptp(geometry.angles_deg)) * n_views
    most = max(1, min(_BATCH_STEPS * max(1, views_per_step), _BATCH_BYTES / view_bytes))
    return even_parts(range(n_views), math.ceil(n_views / most))


def _nodes(angles_rad: F64, most_step_rad: float, phase: float) -> Nodes:
    """Where that saves little, each view is a node of its own."""
    views = np.argsort(angles_rad)
    angles_rad = angles_rad[views]
    turns = np.exp(1j * angles_rad)
    n_steps = max(1, math.ceil(np.ptp(angles_rad) / most_step_rad))
    if n_steps + 3 > 0.7 * views.size:
        return Nodes(angles_rad, np.arange(views.size + 1), views, turns, np.zeros(views.size, np.float32), 0.0, phase)
    step_rad = max(np.ptp(angles_rad) / n_steps, 1e-9)
    # Sharpening reaches one more node at each end.
    nodes_rad = angles_rad[0] + step_rad * np.arange(-1, n_steps + 2)
    places = (angles_rad - nodes_rad[0]) / step_rad
    before = np.clip(places.astype(int), 1, n_steps)
    starts = np.searchsorted(before, np.arange(nodes_rad.size + 1))
    return Nodes(nodes_rad, starts, views, turns, (places - before).astype(np.float32), _SHARPENING, phase)


class BackProjection:
    """The voxels of a slab's core, through which filtered views are passed a batch at a time."""

    def __init__(self, geometry: Geometry, grid: Grid, columns: range) -> None:
        """`columns` are those of the `ConeFilter`."""
        self._geometry = geometry
        self._grid = grid
        shown = grid.shown
        extent = grid.along_axis
        tile = tile_for(geometry, grid)
        self._tiling = Tiling(
            tile,
            *in_plane_of(geometry, shown, columns.start - WIDTH),
            spread=float(extent.is_cone),
            source_slice=float(extent.source_height - extent.core.start),
            source_row=float(extent.source_height - extent.rows.start),
        )
        self.inside = field_of_view(geometry, shown)
        """[y, x]. The tiles beyond it are passed over."""
        width = math.ceil(shown.size / max(tile, 8)) * max(tile, 8)
        wanted = np.pad(self._as_seen(self.inside), (0, width - shown.size))
        self._corners = tile * np.argwhere(wanted.reshape(width // tile, tile, -1, tile).any(axis=(1, 3)))
        self._chunks = aligned_zeros(math.ceil(len(extent.core) / CHUNK), width, width, CHUNK)
        self._n_batches = 0

    def _as_seen(self, image: Array) -> Array:
        """[y, x, ...], mirrored where the views are."""
        return image[:, ::-1] if self._geometry.mirrored else image

    def add(self, filtered: F32, batch: range, threads: int) -> Iterator[None]:
        """Add the scan's views `batch`. Yields several times a second."""
        self._n_batches += 1
        phase = self._n_batches * _GOLDEN % 1 if self._grid.along_axis.is_cone else 0.0
        angles_rad = np.deg2rad(self._geometry.angles_deg[batch.start : batch.stop])
        nodes = _nodes(angles_rad, node_step_rad(self._geometry, self._grid), phase)
        for section in range(math.ceil(len(self._chunks) * CHUNK / SECTION)):
            groups = np.array_split(self._corners, math.ceil(len(self._corners) / 32) or 1)
            calls = [partial(add_views, filtered, nodes, self._tiling, each, section, self._chunks) for each in groups]
            yield from share_out(calls, threads)

    @property
    def shape(self) -> tuple[int, ...]:
        """It can be read and changed like an array [y, x, z], by its rows and columns."""
        return *self.inside.shape, self._grid.n_core_slices

    def _pieces(self, place: tuple[slice, slice]) -> Iterator[tuple[slice, F32]]:
        """Each chunk's slices, and a view of its voxels."""
        size, _, depth = self.shape
        for first, chunk in zip(range(0, depth, CHUNK), self._chunks, strict=True):
            yield slice(first, first + CHUNK), self._as_seen(chunk[:size, :size, : depth - first])[place]

    def __getitem__(self, place: tuple[slice, slice], /) -> F32:
        values = np.concatenate([voxels for _, voxels in self._pieces(place)], axis=2)
        values[~self.inside[place]] = 0
        return values

    def __setitem__(self, place: tuple[slice, slice], values: F32, /) -> None:
        for slices, voxels in self._pieces(place):
            voxels[:] = values[..., slices]

    def slices(self) -> Iterator[F32]:
        """Each slice of the core, [y, x]."""
        size = self._grid.shown.size
        slices = np.empty((CHUNK, *self._chunks.shape[1:3]), np.float32)
        for index in range(self._grid.n_core_slices):
            if index % CHUNK == 0:
                chunk_to_slices(self._chunks[index // CHUNK], slices)
            yield self._as_seen(slices[index % CHUNK, :size, :size]) * self.inside


def back_project_views(
    read: Callable[[range], Array], geometry: Geometry, grid: Grid, taper: str, threads: int
) -> Generator[float, None, BackProjection]:
    """Pass all the views through a slab's core. Yields the share that is done, several times a second.

    `read` gives some views of the slab's rows, as [row, view, column]. Several threads call it at once.
    """
    cone_filter = ConeFilter(geometry, grid, taper)
    voxels = BackProjection(geometry, grid, cone_filter.columns)
    view_bytes = 4 * math.prod(cone_filter.view_shape)
    batches = batches_of(geometry, grid, view_bytes)
    filtered = aligned_zeros(max(map(len, batches)), *cone_filter.view_shape)
    most_to_read = min(max(_READ_BYTES / threads / view_bytes, _READ_VIEWS[0]), _READ_VIEWS[1])

    def fill(batch: range, part: range) -> None:
        for view, rows in zip(part, read(part).swapaxes(0, 1), strict=True):
            cone_filter.into(filtered[view - batch.start], rows, view)

    for number, batch in enumerate(batches):
        parts = even_parts(batch, math.ceil(len(batch) / most_to_read / threads) * threads)
        for _ in share_out([partial(fill, batch, part) for part in parts], threads):
            yield number / len(batches)
        for _ in voxels.add(filtered, batch, threads):
            yield (number + 0.5) / len(batches)
    return voxels


def fdk(data: Views, geometry: Geometry, grid: Grid, threads: int = 1, taper: str = "soft") -> F32:
    """A slab's core as [z, y, x], in attenuation per unit length, from its rows [view, column, row]."""

    def read(views: range) -> Array:
        return data[views.start : views.stop].transpose(2, 0, 1)

    return np.array(list(finish(back_project_views(read, geometry, grid, taper, threads)).slices()))
