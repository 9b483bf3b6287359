"""What a scanner's settings say, whatever their format."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class ScannerFile:
    """What a metadata file says. The projections are named `prefix` and a number, and may be in a subfolder."""

    scanner: str
    prefix: str
    count: int
    first_number: int
    steps_deg: tuple[float, float]
    pitch_mm: float
    distances_mm: tuple[float, float]
    """From the source to the axis and to the detector."""
    n_bins: float | None = None
    folder: str = ""
    more: dict[str, Any] = field(default_factory=dict)
    """Further fields of the `RawScan`."""
    optical_line: float | None = None
    """The source's height, in rows from the image's bottom edge."""
    joined_bins: float | None = None
    """The images may have so many columns instead, where the camera took each view in several places."""
    is_corrected: bool = True
    """Whether the scanner has applied its flats and darks."""
    may_be_reduced: bool = False
    """Whether people pass its images on binned, or with some views left out, beside the same settings."""
    n_parts: int = 1
    height_mm: float | None = None
    """Of the stage, where this is one part of a taller scan."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __str__(self) -> str:
        return (
            f"{self.scanner} metadata: {self.count} views from {self.steps_deg[0]:g}° in steps of "
            f"{self.steps_deg[1]:g}°, source-origin {self.distances_mm[0]:g} mm, source-detector "
            f"{self.distances_mm[1]:g} mm, pitch {self.pitch_mm:g} mm."
        )


def ignored(fields: list[str], instead: str) -> tuple[str, ...]:
    """A sentence on the fields that are not used, if there are any."""
    return (f"Ignored: {', '.join(fields)}. {instead}",) if fields else ()
