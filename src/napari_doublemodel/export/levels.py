"""From attenuation to the numbers that a file stores. One range serves all the slices.

    value = intercept + slope * stored

The value is the attenuation mu or, with water's, 1000 (mu - water) / water in Hounsfield units (HU).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.export.stack import Stack

# The range for display leaves out stray voxels. It is judged on about so many, from all the slices.
_DISPLAY_PERCENTILES = (0.1, 99.9)
_SAMPLED_VOXELS = 2e6
_TYPES = {8: "<u1", 16: "<u2", 32: "<f4"}


@dataclass(frozen=True)
class Levels:
    """How the values of one export are stored."""

    bits: int
    slope: float
    intercept: float
    display: tuple[float, float]
    """The values that are to be shown as black and white."""
    unit: str
    water: float | None

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the stored numbers."""
        return np.dtype(_TYPES[self.bits])

    def stored(self, attenuation: Array) -> tuple[Array, int]:
        """One slice as it is stored, and how many of its values were clipped."""
        values = _values(attenuation, self.water)
        if self.bits == 32:
            return values.astype(self.dtype), 0
        steps = np.rint((values - np.float64(self.intercept)) / self.slope)
        within = np.clip(steps, 0, 2**self.bits - 1)
        return within.astype(self.dtype), int(np.count_nonzero(within != steps))


def _values(attenuation: Array, water: float | None) -> Array:
    return attenuation if water is None else np.float32(1000) * (attenuation / np.float32(water) - 1)


def _survey(stack: Stack, water: float | None) -> Job[tuple[float, float, Array]]:
    """The least and the greatest value, and a sample of all."""
    stride = math.ceil(math.sqrt(math.prod(stack.shape) / _SAMPLED_VOXELS))
    least = math.inf
    greatest = -math.inf
    sample = []
    for index in range(stack.shape[0]):
        yield Progress("Finding the range of the values", index / stack.shape[0])
        values = _values(stack.read(index), water)
        least = min(least, float(values.min()))
        greatest = max(greatest, float(values.max()))
        sample.append(values[::stride, ::stride].flatten())
    return least, greatest, np.concatenate(sample)


def _short(number: float) -> float:
    """With as many digits as DICOM can hold."""
    return float(f"{number:.9g}")


def find_levels(stack: Stack, options: ExportOptions, bits: int) -> Job[Levels]:
    """Without a typed range, this reads the whole stack once."""
    if options.value_range is not None:
        low, high = map(float, options.value_range.split(":"))
        display = (low, high)
    else:
        low, high, sample = yield from _survey(stack, options.water)
        high = high if high > low else low + 1
        black, white = np.percentile(sample, _DISPLAY_PERCENTILES).tolist()
        display = (black, white) if white > black else (low, high)

    unit = stack.value_unit if options.water is None else "HU"
    if bits == 32:
        return Levels(bits, 1.0, 0.0, display, unit, options.water)
    if unit == "HU" and bits == 16 and options.value_range is None and high - math.floor(low) < 2**bits - 1:
        # Medical programs expect whole Hounsfield units.
        return Levels(bits, 1.0, float(math.floor(low)), display, unit, options.water)
    return Levels(bits, _short((high - low) / (2**bits - 1)), _short(low), display, unit, options.water)
