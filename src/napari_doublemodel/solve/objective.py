"""What the solver minimises, |K x - b|² / 2 + alpha R(x), all but alpha. See `solver` for the symbols and the units."""

import math

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.scan.grid import field_of_view
from napari_doublemodel.solve.data_term import DataTerm, stripe_spreads
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.system import System


class Objective:
    """The operator K, the data b and the prior, for one slice or slab."""

    def __init__(self, system: System, measured: Array, prior: Prior, term: DataTerm | None = None) -> None:
        """`measured` holds line integrals, in the `data_shape` of the system's grid.

        `term` replaces the prior's own.
        """
        self.system = system
        self.measured = measured
        self.prior = prior
        self.grid = grid = system.projector.grid
        self.geometry = geometry = system.projector.geometry
        self.bounds = prior.bounds(grid)
        if term is None:
            spreads = stripe_spreads(measured, geometry, prior.stripes * math.sqrt(prior.views_each))
            term = DataTerm(measured, weighted=prior.weighted, spreads=spreads, typical=prior.typical_count)
        self.term = term
        self.outside: Array | None = None
        """The part of `measured` that comes from matter outside the grid."""
        self.left_out: Mask = np.zeros(len(measured), bool)
        """The views that are held out of the fit."""
        self.slope: F32 | None = None
        """A linear term of R, in the grid's shape. For one material it holds the image to the shape that was found."""
        self.visible = field_of_view(geometry, grid.shown) if grid.margin and not grid.is_zoom else None
        """[y, x]: the pixels that are shown, where those are not all."""
        self.data = self._in_own_units(measured)
        """b."""

    def _in_own_units(self, line_integrals: Array) -> F32:
        if self.prior.material is not None:
            line_integrals = self.prior.material.linearised(line_integrals)
        return self.to_dct(np.asarray(line_integrals / self.prior.attenuation, np.float32, order="C"))

    def subtract(self, outside: Array) -> None:
        """From now on, b is the measured data less these line integrals."""
        self.outside = outside
        self.data = self._in_own_units(self.measured - outside)

    def to_dct(self, sinogram: F32) -> F32:
        """B times a sinogram, which is overwritten, as the DCT of each view."""
        sinogram /= self.grid.pixel_mm
        return np.asarray(fft.dct(self.term.apply(sinogram), axis=1, norm="ortho", overwrite_x=True))

    def from_dct(self, spectrum: F32) -> F32:
        """The transpose of `to_dct`."""
        scaled = spectrum / self.grid.pixel_mm
        return self.term.transposed(fft.idct(scaled, axis=1, norm="ortho", overwrite_x=True))

    def project(self, x: F32) -> F32:
        """K x, after x has been brought within the bounds in place."""
        return self.to_dct(*self.system.projector.forward([self.bounds.apply(x)]))
