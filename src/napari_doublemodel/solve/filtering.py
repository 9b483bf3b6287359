"""The filter of filtered back-projection: |f| times a taper, for the frequency f in cycles per detector column.

In a short scan of a cone, the weights w that share a line between two views are right only in the central plane. Rays
that rise by t meet a structure that leans, with the frequencies (f_u, f_v), at a source angle that is off by
t f_v / f_u. To first order that is made up by adding the Hilbert transform of

    (dw / d angle) t (dp / dv)

to the filtered view p. The term is zero in a full turn, and removes most of the shading of a short one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.scan.geometry import Geometry, axis_column, column_mm, overflows_detector, unbinned
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.ray_weights import ray_weights, weight_slopes

Taper = Callable[[F64, float], F64]
"""Of f, and of the width of a grid pixel in columns, which counts as at least 1."""


def _pixel_mean(f: F64, pixel: float) -> F64:
    """A pixel that is wider than a column holds the mean over its width. Otherwise it would sample the noise."""
    return np.sinc(np.minimum(f * math.sqrt(pixel**2 - 1), 1))


TAPERS: dict[str, Taper] = {
    "ramp": _pixel_mean,
    "shepp-logan": lambda f, pixel: _pixel_mean(f, pixel) * np.sinc(f),
    "hann": lambda f, pixel: _pixel_mean(f, pixel) * np.cos(np.pi * f) ** 2,
    # For previews: Hann's, with zero at twice the grid's highest frequency.
    "soft": lambda f, pixel: np.cos(np.pi / 2 * np.minimum(1, f * pixel)) ** 2,
    # For one pass: it undoes the blur of linear interpolation along the detector.
    "sharp": lambda f, pixel: _pixel_mean(f, pixel) / np.sinc(f) ** 2,
}


def padded_columns(geometry: Geometry) -> range:
    """The columns of a detector that is wide enough for the whole object, counted from the real one's first."""
    real = unbinned(geometry)
    if not overflows_detector(geometry):
        return range(real.n_bins)
    radius = max(real.field_px or 0, real.object_px or 0) / 2
    before = max(0, math.ceil(radius - real.n_bins / 2 - real.offset_px))
    after = max(0, math.ceil(radius - real.n_bins / 2 + real.offset_px))
    return range(-before, real.n_bins + after)


def shadow_columns(geometry: Geometry, grid: Grid) -> range:
    """The columns that the grid's part of the scanned field is ever seen on, likewise, and a few more."""
    field_mm = max(geometry.shape[1], (geometry.field_px or 0) / geometry.binning) * column_mm(geometry) / 2
    radius_mm = min(math.hypot(*grid.center_mm) + grid.size * grid.pixel_mm / math.sqrt(2), field_mm + grid.pixel_mm)
    nearness = min(radius_mm / (geometry.source_origin_mm or math.inf), 0.9)
    reach = radius_mm / math.sqrt(1 - nearness**2) / column_mm(geometry) + 3
    return range(math.floor(axis_column(geometry) - reach), math.ceil(axis_column(geometry) + reach) + 1)


@dataclass(frozen=True, eq=False)
class ViewFilter:
    """It weights and filters any views of one scan. Their back-projection is then in attenuation per unit length."""

    geometry: Geometry
    pixel_mm: float
    taper: Taper
    columns: range
    """Those that it gives. A filtered view goes on beyond the detector."""

    @cached_property
    def _length(self) -> int:
        """Of the transform. Nothing may wrap around into the columns that are wanted."""
        given = padded_columns(self.geometry)
        return int(fft.next_fast_len(2 * max(self.columns.stop - given.start, given.stop - self.columns.start), True))

    @cached_property
    def _tapered(self) -> Array:
        """The taper, with the unit of length, and a shift to the first column that is wanted."""
        f = fft.rfftfreq(self._length)
        to_first_column = np.exp(2j * np.pi * f * (self.columns.start - padded_columns(self.geometry).start))
        pixel = max(1.0, self.pixel_mm / column_mm(self.geometry))
        return np.asarray(self.taper(f, pixel) * to_first_column / column_mm(self.geometry))

    @cached_property
    def _lag(self) -> Array:
        return np.asarray(np.rint(fft.fftfreq(self._length) * self._length))

    @cached_property
    def _ramp(self) -> Array:
        # The Ram-Lak kernel. It is built in space, since sampling |f| itself would shift the image's zero.
        taps = np.where(self._lag % 2 == 1, -1 / (np.pi * np.maximum(np.abs(self._lag), 1)) ** 2, 0)
        taps[0] = 0.25
        return np.asarray(fft.rfft(taps).real * self._tapered, np.complex64)

    @cached_property
    def _hilbert(self) -> Array:
        # Its response is i sign(f) / 2π, which is the ramp's less one derivative.
        taps = np.where(self._lag % 2 == 1, -1 / (np.pi**2 * np.where(self._lag, self._lag, 1)), 0)
        return np.asarray(fft.rfft(taps) * self._tapered, np.complex64)

    def _spectra(self, values: Array, weights: Array) -> Array:
        given = padded_columns(self.geometry)
        first = -given.start
        stop = first + values.shape[1]
        padded = np.zeros((len(values), self._length), np.float32)
        np.multiply(values, weights, out=padded[:, first:stop])
        # An object that is wider than the detector fades out beyond it, as a cut edge would ring through the filter.
        before, after = (np.sqrt(np.arange(count) / max(count, 1)) for count in (first, len(given) - stop))
        padded[:, :first] = padded[:, first, None] * before
        padded[:, stop : len(given)] = padded[:, stop - 1, None] * after[::-1]
        return np.asarray(fft.rfft(padded))

    def __call__(self, values: Array, views: slice | int = slice(None), rises: F32 | None = None) -> F32:
        """[view, column] of some `views`, or [row, column] of one.

        For the rows of a cone, `rises` [row, 1] says how far each one's rays rise, in rows for each column's width.
        """
        spectra = self._spectra(values, ray_weights(self.geometry)[views])
        spectra *= self._ramp
        if rises is not None and (slopes := weight_slopes(self.geometry)[views]).any():
            spectra += self._spectra(rises * np.gradient(values, axis=0), slopes) * self._hilbert
        return np.asarray(fft.irfft(spectra, self._length, overwrite_x=True)[:, : len(self.columns)])
