"""Filtered back-projection, to preview with and to compare with."""

import math
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.base.compiled import kernel
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.scan.geometry import (
    Geometry,
    Grid,
    arc_deg,
    column_mm,
    measured_field,
    positions_mm,
    shares_rad,
    unbinned,
)

NEAREST_DEPTH = 0.05
"""Pixels nearer the source than this share of the axis's distance are weighted as if they were there."""
# A short scan's weights fade in and out over this angle.
_FADE_RAD = 0.3


@kernel
def _smear(
    views: F32,
    angles_rad: F64,
    pixel: float,
    axis: float,
    convergence: float,
    out: F32,
    first: int,
    last: int,
) -> None:
    """Lengths are in detector columns; `convergence` is 1 / the source's distance."""
    size = out.shape[0]
    end = np.float32(views.shape[1] - 2)
    one = np.float32(1)
    middle = (size - 1) / 2
    at = np.empty(size, np.float32)
    gain = np.empty(size, np.float32)
    for view in range(views.shape[0]):
        cos = np.cos(angles_rad[view]) * pixel
        sin = np.sin(angles_rad[view]) * pixel
        values = views[view]
        for row in range(first, last):
            across = np.float32((middle - row) * sin - middle * cos)
            depth = np.float32(1 + convergence * ((middle - row) * cos + middle * sin))
            for j in range(size):
                zoom = one / max(depth - np.float32(convergence * sin) * np.float32(j), np.float32(NEAREST_DEPTH))
                position = (across + np.float32(cos) * np.float32(j)) * zoom + np.float32(axis)
                at[j] = min(max(position, np.float32(0)), end)
                gain[j] = zoom * zoom
            line = out[row]
            for j in range(size):
                k = np.uint32(at[j])
                line[j] += gain[j] * (values[k] + (at[j] - np.float32(k)) * (values[k + np.uint32(1)] - values[k]))


def smear(views: Array, geometry: Geometry, grid: Grid) -> F32:
    """Sum the views over the grid, interpolating along the detector."""
    column = column_mm(geometry)
    convergence = column / geometry.source_origin_mm if geometry.source_origin_mm else 0.0
    padded = np.ascontiguousarray(np.pad(views, ((0, 0), (1, 2))), dtype=np.float32)
    axis = float(1 - positions_mm(geometry)[0] / column)
    out = np.zeros((grid.size, grid.size), np.float32)
    rows = partial(_smear, padded, np.deg2rad(geometry.angles_deg), grid.pixel_mm / column, axis, convergence, out)
    split(rows, grid.size, cores(), least=32)
    return out


def ramp_filter(sinogram: Array, cutoff: float = 0.5) -> F32:
    """Each view times |frequency| in cycles per column, tapered (Hann) to zero at twice `cutoff`."""
    columns = sinogram.shape[1]
    length = fft.next_fast_len(2 * columns, real=True)
    # Built in space: sampling |f| itself would shift the image's zero level.
    lag = np.minimum(np.arange(length), length - np.arange(length))
    taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    taper = np.cos(np.pi / 2 * np.minimum(1, fft.rfftfreq(length) / (2 * cutoff))) ** 2
    spectrum = fft.rfft(np.asarray(sinogram, np.float32), length) * (fft.rfft(taps).real * taper).astype(np.float32)
    return np.asarray(fft.irfft(spectrum, length)[:, :columns], np.float32)


@lru_cache(maxsize=2)
def _ray_weights(geometry: Geometry) -> F64:
    """Each ray's weight in the integral, such that lines measured twice count once."""
    if geometry.source_origin_mm is None:
        return shares_rad(geometry.angles_deg)[:, None]
    fan_rad = np.arctan(positions_mm(geometry) / geometry.source_origin_mm)
    angles_rad = np.deg2rad(np.mod(geometry.angles_deg, 360))
    arc_rad = np.deg2rad(arc_deg(geometry.angles_deg))
    # Halving the angles makes a view's share of the half turn half its share of the whole turn.
    weights = shares_rad(np.rad2deg(angles_rad) / 2)[:, None] * np.cos(fan_rad)
    if arc_rad > 1.999 * np.pi:
        return np.asarray(weights)
    ordered = np.sort(angles_rad)
    start = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 2 * np.pi))] - arc_rad / ordered.size / 2

    def presence(at_rad: F64) -> F64:
        along = (at_rad - start) % (2 * np.pi)
        return np.asarray(np.sin(np.pi / 2 * np.clip(np.minimum(along, arc_rad - along) / _FADE_RAD, 0, 1)) ** 2)

    own = presence(angles_rad[:, None]) + 1e-9
    return np.asarray(2 * weights * own / (own + presence(angles_rad[:, None] + np.pi - 2 * fan_rad)))


def widened(geometry: Geometry) -> tuple[Geometry, tuple[int, int]]:
    """A detector wide enough for the whole object, and the columns that it adds before and after."""
    if not (geometry.field_px or geometry.object_px):
        return geometry, (0, 0)
    real = unbinned(geometry)
    reach = max(real.field_px or 0, real.object_px or 0) / 2
    before, after = (max(0, math.ceil(reach - real.n_bins / 2 - sign * real.offset_px)) for sign in (1, -1))
    return replace(real, n_bins=real.n_bins + before + after, offset_px=real.offset_px + (before - after) / 2), (
        before,
        after,
    )


def _completed(sinogram: Array, geometry: Geometry) -> Array:
    """The weighted views on the wide detector. An edge that is cut off would ring through the filter."""
    weighted = sinogram * _ray_weights(geometry)
    (before, after) = widened(geometry)[1]
    if geometry.field_px:
        # Rays within the overlap are measured twice, and those beyond it once.
        at = positions_mm(geometry) * -np.sign(unbinned(geometry).offset_px)
        weighted = weighted * (1 + np.sin(np.pi / 2 * np.clip(at / max(-at.min(), 1e-9), -1, 1)))
    fade = [np.sqrt(np.arange(count) / max(count, 1)) for count in (before, after)]
    return np.hstack([weighted[:, :1] * fade[0], weighted, weighted[:, -1:] * fade[1][::-1]])


def filtered(sinogram: Array, geometry: Geometry, grid: Grid) -> F32:
    """The weighted and ramp-filtered views, on the `widened` detector. Their sum over the grid is the image."""
    column = column_mm(geometry)
    cutoff = 0.5 * min(1.0, column / grid.pixel_mm)
    return ramp_filter(_completed(sinogram, geometry), cutoff) / np.float32(column)


def fbp(sinogram: Array, geometry: Geometry, grid: Grid) -> F32:
    """Attenuation per unit length on the grid."""
    image = smear(filtered(sinogram, geometry, grid), widened(geometry)[0], grid)
    return image * measured_field(geometry, grid) if geometry.object_px else image
