"""How a result is exported."""

import math
from contextlib import suppress
from typing import Self

from pydantic import field_validator, model_validator

from napari_doublemodel.base.options import Options, option


class ExportOptions(Options):
    """Each field is a flag of `doublemodel export`."""

    format: str | None = option(
        None,
        "Format",
        "--format",
        "tiff and dicom write a folder with a file for each slice. Without this, a name that ends in .tif or .nrrd "
        "gives one file.",
        blank="one file, .tif or .nrrd",
        choices={"tiff": "a folder of TIFF slices", "dicom": "a DICOM series"},
    )
    bits: str | None = option(
        None,
        "Bits per value",
        "--bits",
        "32 keeps the values as they are. 8 and 16 store whole numbers, with the formula that turns them back.",
        blank="32 (16 for DICOM)",
        choices={"8": "8", "16": "16", "32": "32"},
    )
    value_range: str | None = option(
        None,
        "Range",
        "--range",
        "LOW:HIGH: the values that black and white stand for. With 8 or 16 bits, values beyond them are clipped.",
        blank="the least to the greatest value",
    )
    water: float | None = option(
        None,
        "Water (per mm)",
        "--water",
        "The attenuation of water in this scan. With it, the values and the range are in Hounsfield units.",
        blank="none",
        gt=0,
    )

    unit: str | None = option(
        None,
        "Attenuation per",
        "--unit",
        "The length that the attenuation, and the range, are given per. Some DICOM viewers show only whole numbers, "
        "and need m.",
        blank="mm",
        choices={"mm": "mm", "cm": "cm", "m": "m"},
    )

    voxel_size_mm: float | None = option(
        None,
        "Voxel size (mm)",
        "--voxel-size",
        "For a scan without a pitch: the width of one voxel of this result. The lengths and the attenuation are then "
        "in mm.",
        blank="not known",
        gt=0,
    )

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if self.water is not None and self.unit not in (None, "mm"):
            raise ValueError(
                "Hounsfield units are not given per length. Give either the attenuation of water (--water) or a "
                "unit (--unit)."
            )
        return self

    @field_validator("value_range")
    @classmethod
    def _two_numbers(cls, text: str | None) -> str | None:
        if text is None:
            return None
        with suppress(ValueError):
            low, high = map(float, text.replace(",", ".").split(":"))
            if low < high and math.isfinite(high - low):
                return f"{low!r}:{high!r}"
        raise ValueError("it should be LOW:HIGH with the lower number first, such as 0:0.05")
