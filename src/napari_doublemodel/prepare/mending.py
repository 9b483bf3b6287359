"""The remedies that act on line integrals. They are settled on one row, and applied to every row alike."""

from dataclasses import dataclass, replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.prepare.align import find_shifts, guiding_row
from napari_doublemodel.prepare.centre import LEAST_ARC_DEG
from napari_doublemodel.prepare.hardening import coefficient_within, find_cupping, harden
from napari_doublemodel.prepare.jitter import shifted
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.prepare.stripes import remove_stripes, stripe_sigma
from napari_doublemodel.scan.geometry import Geometry, Grid, arc_deg, axis_column
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import Report

# The solver's offsets get this share of the stripes' spread: with all of it, they take in parts of the object too.
_STRIPES_SHARE = 0.4
# Freer offsets gain little more, and slow the solver.
_MOST_STRIPES = 1.0


@dataclass(frozen=True, eq=False)
class Mending:
    stripes_about: float | None = None
    """The axis's column, if stripes are to be removed."""
    shifts: F64 | None = None
    hardening: float = 0.0
    stripes: float = 0.0
    """The spread of the stripes that are left, over that of the noise."""

    def apply(self, sinogram: F32, aside: float = 0.0) -> F32:
        """`aside` is how many columns the axis has leant by in this row."""
        if self.stripes_about is not None:
            sinogram = remove_stripes(sinogram, self.stripes_about + aside)
        if self.shifts is not None:
            sinogram = shifted(sinogram, self.shifts)
        return harden(sinogram, self.hardening)


def _auto_hardening(sinogram: F32, geometry: Geometry, support: Mask | None, grid: Grid) -> tuple[float, str]:
    if arc_deg(geometry.angles_deg) >= LEAST_ARC_DEG and geometry.object_px is None:
        if (cupping := find_cupping(sinogram, geometry)) is None:
            return 0.0, "No correction for beam hardening would make the materials more even, so none was made."
        return cupping.coefficient, f"which evens the materials from {cupping.before:.1%} to {cupping.after:.1%}"
    if support is None or support.shape != grid.shape:
        raise InputError(
            "Beam hardening cannot be found on a short arc or from part of the object, unless its outline is known. "
            "Give that (--support), or type the coefficient (--hardening)."
        )
    coefficient = coefficient_within(sinogram, geometry, grid, support)
    if coefficient is None:
        return 0.0, "No correction for beam hardening makes the object more even within its outline, so none was made."
    return coefficient, "a rough value that makes the object most even within its outline"


def settle_mending(
    sinogram: F32,
    central: F32 | None,
    geometry: Geometry,
    options: ScanOptions,
    support: Mask | None,
    grid: Grid,
    report: Report,
) -> Mending:
    """`central` is a cone's central row, where the views are to be aligned and `sinogram` lies far from it."""
    mending = Mending()
    report.did("stripes_removed", options.stripes, "Stripes were removed." if options.stripes else "")
    if options.stripes:
        ratio = stripe_sigma(sinogram) / max(noise_sigma(np.diff(sinogram, axis=0)) / np.sqrt(2), 1e-30)
        mending = Mending(axis_column(geometry), stripes=round(float(min(_STRIPES_SHARE * ratio, _MOST_STRIPES)), 3))
    if options.align:
        shifts = find_shifts(mending.apply(guiding_row(sinogram, central)), geometry)
        mending = replace(mending, shifts=shifts)
        spread_px = float(shifts.std()) * geometry.binning
        report.did("aligned_px", round(spread_px, 3), f"The views were moved into line, by {spread_px:.2g} px rms.")
    if options.hardening == "auto":
        coefficient, how = _auto_hardening(mending.apply(sinogram), geometry, support, grid)
        note = f"Beam hardening was corrected with C = {coefficient:g}, {how}." if coefficient else how
    else:
        coefficient = options.hardening or 0.0
        note = f"Beam hardening was corrected with C = {coefficient:g}." if coefficient else ""
    report.did("hardening", coefficient, note)
    return replace(mending, hardening=coefficient)
