"""A sinogram that is ready to reconstruct."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.scan.angles import arc_deg
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, length_unit
from napari_doublemodel.scan.grid import GridRequest, SlabGrid
from napari_doublemodel.scan.origin import Origin

LARGEST_LOGARITHM = 20.0
"""No detector measures a deeper shadow. Larger line integrals have been rescaled."""


@dataclass(frozen=True, eq=False)
class Slab:
    """The rows around one slice, ready to reconstruct in 3D."""

    data: F32
    """Line integrals, [view, column, row]."""
    grid: SlabGrid
    """The grid whose voxels the rows were binned to match."""
    shown: int
    """The slice that stands for the slab in pictures."""
    prepare_again: "Callable[[GridRequest], Job[Scan]] | None" = None
    """Prepares the source for another grid."""

    @property
    def sinogram(self) -> F32:
        """The row that is level with the slice shown, [view, column]."""
        return self.data[..., self.shown - self.grid.extent.rows.start]


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """Line integrals and their geometry.

    Parameters
    ----------
    sinogram
        Finite line integrals, indexed [view, detector column]. A read-only float32 copy is kept.
    geometry
        Where each ray went.
    name
        A name for titles and reports.
    notes, warnings
        What was read, guessed and done while preparing it, and what looks wrong.
    origin
        The file and the options that it came from, as written to ``run.json``.
    slab
        In 3D mode, the rows around the sinogram's. `open_scan` sets it.
    findings
        The troubles that the checks found. Their messages are among the warnings too.
    support
        A mask on the grid, outside which the image is zero.
    stripes
        The spread of the detector pixels' unknown offsets, over that of the noise. They are solved for with the image.

    Examples
    --------
    A disc of radius 8 mm that attenuates by 0.02 per mm:

    >>> at_mm = (np.arange(48) - 23.5) * 0.5
    >>> view = 0.02 * 2 * np.sqrt(np.maximum(0, 8**2 - at_mm**2))
    >>> Scan(np.tile(view, (45, 1)), Geometry(range(0, 180, 4), 48, pitch_mm=0.5)).sinogram.shape
    (45, 48)
    """

    sinogram: Array
    geometry: Geometry
    name: str = "scan"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    origin: Mapping[str, Any] = field(default_factory=dict)
    slab: Slab | None = None
    findings: tuple[Finding, ...] = ()
    support: Array | None = None
    stripes: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.geometry, Geometry):
            raise TypeError(
                "geometry must be a Geometry, such as Geometry(angles_deg, n_bins), not "
                f"{type(self.geometry).__name__}."
            )
        given = np.asarray(self.sinogram)
        if given.dtype.kind not in "fiu":
            raise InputError(f"A sinogram holds real numbers, not values of type {given.dtype}.")
        if given.shape != self.geometry.shape:
            hint = "Transpose it." if given.shape[::-1] == self.geometry.shape else "Make them agree."
            raise InputError(
                f"The sinogram has shape {given.shape}, but the geometry has (views, columns) = "
                f"{self.geometry.shape}. {hint}"
            )
        sinogram = np.array(given, dtype=np.float32, order="C")
        if bad := int(np.count_nonzero(~np.isfinite(sinogram))):
            raise InputError(f"The sinogram has {bad} NaN or infinite values. Turn on the repair of bad pixels.")
        if not sinogram.any():
            raise InputError("The sinogram is all zeros. Choose another file or another row.")
        if sinogram.max() <= 0:
            raise InputError("The sinogram has no positive value. Line integrals are -log(I / I0): flip its sign.")
        sinogram.flags.writeable = False
        object.__setattr__(self, "sinogram", sinogram)

    def __repr__(self) -> str:
        codes = ", ".join(finding.code for finding in self.findings)
        return f"<Scan {self.name!r}: {summary_of(self)}{f'; findings: {codes}' if codes else ''}>"


def attenuation_unit(scan: Scan) -> str:
    """The unit of the image: per length, or "a.u." for arbitrary units where the data have been rescaled."""
    return "a.u." if scan.sinogram.max() > LARGEST_LOGARITHM else f"/{length_unit(scan.geometry)}"


def origin_of(scan: Scan) -> Origin:
    """Where the scan came from and what was done to it."""
    return Origin.from_json(scan.origin)


def summarise(geometry: Geometry, *, with_axis: bool = True, cone: bool = False) -> str:
    """The geometry in one line."""
    views, columns = geometry.shape
    beam = "Cone" if cone else geometry.beam.capitalize()
    line = f"{beam} beam, {views} views over {arc_deg(geometry.angles_deg):.4g}°, {columns} columns"
    if geometry.pitch_mm:
        line += f" of {geometry.pitch_mm * geometry.binning:.4g} mm"
    if with_axis:
        line += f", axis {geometry.offset_px:+.2f} px"
    return line


def summary_of(scan: Scan) -> str:
    """A prepared scan's geometry in one line."""
    if scan.slab is None:
        return summarise(scan.geometry, cone=bool(origin_of(scan).preparation.cone))
    return f"{summarise(scan.geometry, cone=scan.slab.grid.extent.is_cone)}, in 3D"
