"""What the checks look at."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.prepare.air import covered_sides
from napari_doublemodel.prepare.coarse import inconsistency
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions

_THINNING, _PEAK_PERCENTILE = 4, 99.5


@dataclass(frozen=True, eq=False)
class Subject:
    sinogram: F32
    """One row, with every remedy that was asked for applied."""
    geometry: Geometry
    options: ScanOptions = field(default_factory=ScanOptions)
    axis_found: bool = False
    """The offset came from these data, so they cannot contradict it."""
    level: bool = True
    """The row is in the source's plane, or the beam is no cone."""
    steps_deg: tuple[float, float] | None = None
    places: Array | None = None
    """Where the angles were given as a first one and a step: those, and each view's place in the series."""

    @cached_property
    def noise(self) -> float:
        return noise_sigma(self.sinogram)

    @cached_property
    def peak(self) -> float:
        """The deepest shadow, stray pixels apart."""
        return float(np.percentile(self.sinogram[::_THINNING], _PEAK_PERCENTILE))

    @cached_property
    def covered(self) -> tuple[bool, bool]:
        return covered_sides(self.sinogram)

    @cached_property
    def inconsistency(self) -> float:
        return inconsistency(self.sinogram, self.geometry)
