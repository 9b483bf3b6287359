"""From attenuation to the numbers that a file stores. One range serves all the slices.

    value = intercept + slope * stored

The value is the attenuation mu per the chosen length. With water's, it is 1000 (mu - water) / water, in Hounsfield
units (HU).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.export.options import ExportOptions
from napari_doublemodel.result.reconstruction import Reconstruction

# The range for display leaves out stray voxels. It is judged on about so many, from all the slices.
_DISPLAY_PERCENTILES = (0.1, 99.9)
_SAMPLED_VOXELS = 2e6
_MM_IN = {"mm": 1, "cm": 10, "m": 1000}
# Values and steps beyond this, or below its inverse, overflow the single precision of other programs.
_LARGEST = 1e30
# A program that rounds the values to whole numbers shows fewer greys than this as a flat picture.
_LEAST_GREYS = 10
_LARGEST_SIGNED = 2**15 - 1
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
    length_mm: int = 1
    """The length that the attenuation is given per."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the stored numbers."""
        return np.dtype(_TYPES[self.bits])

    def stored(self, attenuation: Array) -> tuple[Array, int]:
        """One slice as it is stored, and how many of its values were clipped."""
        values = _values(attenuation, self.water, self.length_mm)
        if self.bits == 32:
            return values.astype(self.dtype), 0
        steps = np.rint((values - np.float64(self.intercept)) / self.slope)
        within = np.clip(steps, 0, 2**self.bits - 1)
        return within.astype(self.dtype), int(np.count_nonzero(within != steps))


def _values(attenuation: Array, water: float | None, length_mm: int) -> Array:
    if water is None:
        return attenuation * np.float32(length_mm)
    if not 1000 * float(np.abs(attenuation).max()) / _LARGEST < water < _LARGEST or water < 1 / _LARGEST:
        raise InputError(
            f"Water cannot have an attenuation of {water:g} here. Give its value per mm, such as 0.02 (--water)."
        )
    return np.float32(1000) * (attenuation / np.float32(water) - 1)


def _survey(result: Reconstruction, water: float | None, length_mm: int) -> Job[tuple[float, float, Array]]:
    """The least and the greatest value, and a sample of all."""
    stride = math.ceil(math.sqrt(math.prod(result.shape) / _SAMPLED_VOXELS))
    least = math.inf
    greatest = -math.inf
    sample = []
    for index in range(result.shape[0]):
        yield Progress("Finding the range of the values", index / result.shape[0])
        values = _values(result.finite_slice(index), water, length_mm)
        least = min(least, float(values.min()))
        greatest = max(greatest, float(values.max()))
        sample.append(values[::stride, ::stride].flatten())
    return least, greatest, np.concatenate(sample)


def _short(number: float) -> float:
    """With as many digits as DICOM can hold."""
    return float(f"{number:.9g}")


def _unit(result: Reconstruction, options: ExportOptions) -> str:
    if options.water is not None:
        return "HU"
    if options.unit in (None, "mm") or result.value_unit == "a.u.":
        return result.value_unit
    # Without a pitch, other programs take a pixel for a millimetre.
    return f"/{options.unit}" if result.value_unit == "/mm" else f"/{_MM_IN[options.unit]} px"


def _line(low: float, high: float, bits: int, *, whole_numbers: bool) -> tuple[float, float]:
    """The slope and the intercept that store this range."""
    if whole_numbers and bits == 16 and low >= -_LARGEST_SIGNED and high <= _LARGEST_SIGNED - 1:
        return 1.0, float(math.floor(low))
    slope = _short((high - low) / (2**bits - 1))
    # Where the slope and the intercept are whole, VTK keeps the values in 16 bits, and larger ones wrap round.
    if bits == 16 and float(np.float32(slope)).is_integer() and high > _LARGEST_SIGNED:
        slope = _short(slope * (1 + 1e-6))
    return slope, _short(low)


def find_levels(result: Reconstruction, options: ExportOptions, bits: int) -> Job[Levels]:
    """Without a typed range, this reads the whole stack once."""
    length_mm = _MM_IN[options.unit or "mm"]
    if options.value_range is not None:
        low, high = map(float, options.value_range.split(":"))
        display = (low, high)
    else:
        low, high, sample = yield from _survey(result, options.water, length_mm)
        high = high if high > low else low + 1
        black, white = np.percentile(sample, _DISPLAY_PERCENTILES).tolist()
        display = (black, white) if white > black else (low, high)
    if max(-low, high) > _LARGEST or high - low < 1 / _LARGEST:
        raise InputError(f"No file can store a range from {low:g} to {high:g}. Give another (--range).")

    unit = _unit(result, options)
    # Medical programs expect whole Hounsfield units.
    whole_numbers = unit == "HU" and options.value_range is None
    slope, intercept = (1.0, 0.0) if bits == 32 else _line(low, high, bits, whole_numbers=whole_numbers)
    return Levels(bits, slope, intercept, display, unit, options.water, length_mm)


def advice_on_unit(levels: Levels) -> str | None:
    """For DICOM, where a longer unit would help the programs that round the values."""
    black, white = levels.display
    n_greys_per_m = (white - black) * _MM_IN["m"] / levels.length_mm
    if (
        levels.water is not None
        or white - black >= _LEAST_GREYS
        or levels.length_mm == _MM_IN["m"]
        or n_greys_per_m < 2
    ):
        return None
    return (
        f"The values run only from {black:.2g} to {white:.2g}. Programs that round them to whole numbers, such as "
        "DCMTK, will show a blank or a coarse picture. For those, give the attenuation per metre (--unit m)."
    )
