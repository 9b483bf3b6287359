"""Filtered back-projection (FBP), to preview with and to compare with.

    f(x) = sum over the views of  (1 / depth(x))² [ramp * (w p)](u(x))

p is a view, u(x) the column that sees the point x, and depth(x) its distance from the source over that of the axis. The
weight w holds the view's share of the turn, the cosine of the ray's fan angle, and, in a short scan, a share for rays
that are measured twice. That share is in the manner of Parker's weights: it fades as sin², and a ray's and its
opposite's add up to one. Unlike his, it fades over a fixed angle, so that it serves any arc.

Source: Parker, "Optimal short scan convolution reconstruction for fanbeam CT", doi:10.1118/1.595078, as given in
`fbp/parker.jl` of Sinograms.jl.
"""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.projectors.vectors import grid_middle
from napari_doublemodel.scan.angles import angular_weights_rad, arc_deg
from napari_doublemodel.scan.geometry import (
    Geometry,
    axis_column,
    column_mm,
    column_positions_mm,
    inverse_source_distance,
    overflows_detector,
    unbinned,
)
from napari_doublemodel.scan.grid import Grid, field_of_view

NEAREST_DEPTH = 0.05
"""Pixels nearer the source than this share of the axis's distance are weighted as if they were there."""
# A short scan's weights fade in and out over this angle.
_FADE_RAD = 0.3


InPlane = tuple[float, float, float, float, float]


def in_plane_of(geometry: Geometry, grid: Grid) -> InPlane:
    """For the kernels: a pixel's width, the axis's position on a padded view and 1 / the source's distance, all in
    detector columns; then the grid's column and row at the axis."""
    middle = grid_middle(geometry, grid)
    half = (grid.size - 1) / 2
    pixel = grid.pixel_mm / column_mm(geometry)
    return pixel, axis_column(geometry) + 1, inverse_source_distance(geometry), half - middle.real, half + middle.imag


@kernel
def _back_project_rows(views: F32, angles_rad: F64, in_plane: InPlane, out: F32, first: int, last: int) -> None:
    """Add the views to the rows `first` to `last` of `out`."""
    pixel, axis, inverse_distance, axis_x, axis_y = in_plane
    size = out.shape[0]
    last_column = np.float32(views.shape[1] - 2)
    one = np.float32(1)
    columns = np.empty(size, np.float32)
    gains = np.empty(size, np.float32)
    for view in range(views.shape[0]):
        cos = np.cos(angles_rad[view]) * pixel
        sin = np.sin(angles_rad[view]) * pixel
        values = views[view]
        for row in range(first, last):
            # Of the row's first pixel:
            across = np.float32((axis_y - row) * sin - axis_x * cos)
            depth = np.float32(1 + inverse_distance * ((axis_y - row) * cos + axis_x * sin))
            for j in range(size):
                magnified = one / max(
                    depth - np.float32(inverse_distance * sin) * np.float32(j), np.float32(NEAREST_DEPTH)
                )
                column = (across + np.float32(cos) * np.float32(j)) * magnified + np.float32(axis)
                columns[j] = min(max(column, np.float32(0)), last_column)
                gains[j] = magnified * magnified
            line = out[row]
            for j in range(size):
                k = np.uint32(columns[j])
                line[j] += gains[j] * (
                    values[k] + (columns[j] - np.float32(k)) * (values[k + np.uint32(1)] - values[k])
                )


def back_project(views: Array, geometry: Geometry, grid: Grid) -> F32:
    """The sum of the views [view, column] over the grid [y, x], interpolated along the detector."""
    padded = np.ascontiguousarray(np.pad(views, ((0, 0), (1, 2))), dtype=np.float32)
    out = np.zeros((grid.size, grid.size), np.float32)
    rows = partial(_back_project_rows, padded, np.deg2rad(geometry.angles_deg), in_plane_of(geometry, grid), out)
    split(rows, grid.size, cores(), least=32)
    return np.ascontiguousarray(out[:, ::-1]) if geometry.mirrored else out


def ramp_filter(sinogram: Array, cutoff: float = 0.5) -> F32:
    """Each view times |frequency| in cycles per column, tapered by a Hann window to zero at twice `cutoff`."""
    n_columns = sinogram.shape[1]
    length = fft.next_fast_len(2 * n_columns, real=True)
    # The Ram-Lak kernel. It is built in space, since sampling |f| itself would shift the image's zero.
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0)
    taps[0] = 0.25
    taper = np.cos(np.pi / 2 * np.minimum(1, fft.rfftfreq(length) / (2 * cutoff))) ** 2
    spectrum = fft.rfft(np.asarray(sinogram, np.float32), length) * (fft.rfft(taps).real * taper).astype(np.float32)
    return np.asarray(fft.irfft(spectrum, length)[:, :n_columns], np.float32)


def _short_scan_shares(angles_rad: F64, arc_rad: float, fan_rad: F64) -> F64:
    """[view, column]: each ray's share of its line. The opposite ray is half a turn less twice the fan angle away."""
    ordered = np.sort(angles_rad)
    first_view_rad = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))]
    start_rad = first_view_rad - arc_rad / ordered.size / 2

    def fade(at_rad: F64) -> F64:
        along_rad = (at_rad - start_rad) % (2 * np.pi)
        to_an_end_rad = np.minimum(along_rad, arc_rad - along_rad)
        return np.asarray(np.sin(np.pi / 2 * np.clip(to_an_end_rad / _FADE_RAD, 0, 1)) ** 2)

    own = fade(angles_rad[:, None]) + 1e-9
    opposite = fade(angles_rad[:, None] + np.pi - 2 * fan_rad)
    return np.asarray(own / (own + opposite))


@lru_cache(maxsize=2)
def _ray_weights(geometry: Geometry) -> F64:
    """Each ray's weight in the integral, such that lines that are measured twice count once."""
    if geometry.source_origin_mm is None:
        return angular_weights_rad(geometry.angles_deg)[:, None]
    fan_rad = np.arctan(column_positions_mm(geometry) / geometry.source_origin_mm)
    angles_rad = np.deg2rad(np.mod(geometry.angles_deg, 360))
    arc_rad = np.deg2rad(arc_deg(geometry.angles_deg))
    # Halving the angles makes a view's share of the half turn half its share of the whole turn.
    weights = angular_weights_rad(np.rad2deg(angles_rad) / 2)[:, None] * np.cos(fan_rad)
    if arc_rad > 1.999 * np.pi:
        return np.asarray(weights)
    return np.asarray(2 * weights * _short_scan_shares(angles_rad, arc_rad, fan_rad))


def padded_detector(geometry: Geometry) -> tuple[Geometry, tuple[int, int]]:
    """A detector wide enough for the whole object, and the numbers of columns that it adds before and after."""
    if not overflows_detector(geometry):
        return geometry, (0, 0)
    real = unbinned(geometry)
    radius = max(real.field_px or 0, real.object_px or 0) / 2
    before = max(0, math.ceil(radius - real.n_bins / 2 - real.offset_px))
    after = max(0, math.ceil(radius - real.n_bins / 2 + real.offset_px))
    wide = replace(real, n_bins=real.n_bins + before + after, offset_px=real.offset_px + (before - after) / 2)
    return wide, (before, after)


def _weighted_and_padded(sinogram: Array, geometry: Geometry, views: slice) -> Array:
    """The weighted views on the padded detector. They fade out there, as a cut edge would ring through the filter."""
    weighted = sinogram * _ray_weights(geometry)[views]
    if geometry.field_px:
        # In a half acquisition, rays near the axis are measured twice, and those beyond the overlap once.
        outward_mm = column_positions_mm(geometry) * -np.sign(unbinned(geometry).offset_px)
        overlap_mm = max(-outward_mm.min(), 1e-9)
        weighted = weighted * (1 + np.sin(np.pi / 2 * np.clip(outward_mm / overlap_mm, -1, 1)))
    _, added_columns = padded_detector(geometry)
    before, after = (np.sqrt(np.arange(count) / max(count, 1)) for count in added_columns)
    return np.hstack([weighted[:, :1] * before, weighted, weighted[:, -1:] * after[::-1]])


def filtered_views(sinogram: Array, geometry: Geometry, grid: Grid, views: slice = slice(None)) -> F32:
    """The weighted and ramp-filtered views, on the `padded_detector`. Their back-projection is the image.

    `views` says which of the geometry's the sinogram holds.
    """
    cutoff = 0.5 * min(1.0, column_mm(geometry) / grid.pixel_mm)
    return ramp_filter(_weighted_and_padded(sinogram, geometry, views), cutoff) / np.float32(column_mm(geometry))


def fbp(sinogram: Array, geometry: Geometry, grid: Grid) -> F32:
    """The image [y, x], in attenuation per unit length, of line integrals [view, column]."""
    wide, _ = padded_detector(geometry)
    image = back_project(filtered_views(sinogram, geometry, grid), wide, grid)
    return image * field_of_view(geometry, grid) if geometry.object_px else image
