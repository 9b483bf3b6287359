"""What the checks look at."""

from dataclasses import dataclass

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.calibrate.check import GeometryCheck
from napari_doublemodel.scan.geometry import Geometry, used_columns
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.source.layout import Layout


@dataclass(frozen=True, eq=False)
class Evidence:
    """One row of a scan, and what the coarse fit says of its geometry."""

    sinogram: F32
    """Line integrals, with every correction that was asked for."""
    geometry: Geometry
    options: ScanOptions
    uncorrected: F32
    """The row without those corrections, and unbinned."""
    views: Array
    """The file's view for each of its own."""
    check: GeometryCheck
    """Of the uncorrected row."""
    axis_was_found: bool
    """The offset came from these data, so they cannot contradict it."""
    layout: Layout | None = None
    row: int = 0
    check_in_3d: GeometryCheck | None = None
    guessed_values: tuple[str, F32] | None = None
    """Where it was a guess: the kind of the row's values, and those values as they were read."""

    @property
    def best_check(self) -> GeometryCheck:
        """The one in 3D, where there is one."""
        return self.check_in_3d or self.check

    def file_columns(self, columns: Array, width: float | None = None) -> tuple[int, ...]:
        """The detector pixels under some of the sinogram's columns, or under cells of that `width`."""
        used = used_columns(self.geometry)
        width = width or self.geometry.binning
        return tuple(pixel for k in columns for pixel in used[round(k * width) : round((k + 1) * width)])
