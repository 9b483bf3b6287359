"""What the checks look at."""

from dataclasses import dataclass

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.prepare.geometry.diagnosis import Diagnosis
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.scan.geometry import Geometry, used_columns
from napari_doublemodel.scan.options import ScanOptions


@dataclass(frozen=True, eq=False)
class Subject:
    sinogram: F32
    """One row, with every remedy that was asked for applied."""
    geometry: Geometry
    options: ScanOptions
    diagnosis: Diagnosis
    """Of the row as it was `measured`, in the file's `views`."""
    measured: F32
    views: Array
    axis_found: bool
    """The offset came from these data, so they cannot contradict it."""
    layout: Layout | None = None
    row: int = 0
    in_3d: Diagnosis | None = None

    def file_columns(self, columns: Array, width: float | None = None) -> tuple[int, ...]:
        """The detector pixels under some of the sinogram's columns, or under cells of that `width`."""
        used = used_columns(self.geometry)
        width = width or self.geometry.binning
        return tuple(pixel for k in columns for pixel in used[round(k * width) : round((k + 1) * width)])
