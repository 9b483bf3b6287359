"""Where a scan came from and what was done to it.

`Scan.origin` is public, and holds this as the plain dict that run.json has. Our own code reads it with `origin_of`.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.records import known_fields, options_record


@dataclass
class FoundGeometry:
    """What the search for a geometry came to. The search fills it in step by step."""

    values: dict[str, Any] = field(default_factory=dict)
    """Fields of `ScanOptions`, by name."""
    errors: dict[str, float] = field(default_factory=dict)
    """Two standard errors of some of them, in their own units. That of "angles" is the arc's."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    vague: list[str] = field(default_factory=list)
    """The values that were taken although the data hardly show them."""
    in_3d: bool = False
    """Whether the central row and the slant have been sought too."""


@dataclass(frozen=True, kw_only=True)
class PreparationRecord:
    """What was decided about a scan. None stands for a step that was not taken, or that its release did not record."""

    views_last: bool | None = None
    swapped_axes: bool | None = None
    axis_lies: str | None = None
    angle_unit: str | None = None
    row: int = 0
    cone: bool | None = None
    values: str | None = None
    repaired_pixels: int | None = None
    air_level: bool | None = None
    reversed: bool = False
    mirrored: bool | None = None
    upside_down: bool | None = None
    """The flips that were applied to the result."""
    may_be_mirror_image: bool | None = None
    """The flips that the format needs were not applied."""
    axis: str | None = None
    """Where the axis offset came from: "typed", "file", "assumed" or "found"."""
    stripes_removed: bool | None = None
    hardening: float | None = None
    views: int | None = None
    view_numbers: str | None = None
    binning: int | None = None
    flat_field: bool | None = None
    logarithm: bool | None = None
    found: FoundGeometry | None = None
    starved_rays: int | None = None
    zingers: int | None = None
    tilt_deg: float | None = None
    central_row: float | None = None
    aligned_px: float | None = None
    lifted_px: float | None = None
    """The root-mean-square shifts of the views, sideways and along the axis."""
    scan_id: str | None = None
    """It is the same for all the results of one scan, and for those of its copies."""
    z_mm: float | None = None
    """For a slice: how far it lies below the top row."""
    top_mm: float | None = None
    """For one part of a taller scan: where its top row lies."""
    phase_retrieval: dict[str, float] | None = None
    """delta_beta, energy_kev and propagation_mm."""
    from_saved_sinogram: bool | None = None
    """The scan's file was gone, so a saved run's sinogram served instead."""
    more: dict[str, Any] = field(default_factory=dict)
    """The entries of steps that no code reads by name."""

    def to_json(self) -> dict[str, Any]:
        """As run.json and a volume keep it."""
        values = asdict(self) | {"more": None} | self.more
        return {name: value for name, value in values.items() if value is not None}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """From what any release has written."""
        values = known_fields(cls, record)
        values["more"] = {name: value for name, value in record.items() if name not in values}
        if values.get("found"):
            values["found"] = FoundGeometry(**known_fields(FoundGeometry, values["found"]))
        return cls(**values)


@dataclass(frozen=True)
class Origin:
    """A scan's file, the options that it was opened with, and what was decided.

    All are empty for a scan made by hand.
    """

    path: str | None = None
    options: ScanOptions = field(default_factory=ScanOptions)
    preparation: PreparationRecord = field(default_factory=PreparationRecord)

    def to_json(self) -> dict[str, Any]:
        """As `Scan.origin` holds it."""
        return {"path": self.path, "options": options_record(self.options), "preparation": self.preparation.to_json()}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """From `Scan.origin`."""
        options = ScanOptions(**record.get("options", {}))
        return cls(record.get("path"), options, PreparationRecord.from_json(record.get("preparation", {})))
