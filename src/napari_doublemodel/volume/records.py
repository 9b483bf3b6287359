"""What a volume keeps on disk besides its voxels."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

from napari_doublemodel.algorithms.base import Choices
from napari_doublemodel.choose.records import MISSED
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.older import volume_of_today
from napari_doublemodel.scan.origin import PreparationRecord
from napari_doublemodel.scan.records import finding_record, known_fields


@dataclass(frozen=True)
class SliceMarker:
    """The completion marker of one slice. It is written after the slice, so a slice without one is never trusted."""

    row: int
    """The detector row that is level with it."""
    alpha: float | None = None
    error: float | None = None
    """The solver's estimate of its relative distance from the minimiser."""
    iterations: int | None = None
    ssim: float | None = None
    status: str | None = None
    """These two are there where the slice had a choice of alpha of its own."""


@dataclass(frozen=True)
class Probe:
    """The choice of alpha on one detector row, or on the thin slab around it."""

    row: int
    alpha: float
    ssim: float | None = None
    """The first release did not record it."""
    status: str = ""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Joined:
    """How a volume was made from parts. The rest of its record is that of the part whose grid it has."""

    parts: list[str]
    """Their paths: within the volume's work folder, or else absolute."""
    checksums: list[str]
    origins_mm: list[list[float]]
    """[z, y, x] of each part's first voxel, in the joined volume's frame."""
    anchor: int
    """The part whose grid and frame it has."""
    cone_z_mm: list[float]
    """See `Making`."""


@dataclass(frozen=True, kw_only=True)
class VolumeRecord:
    """The "doublemodel" attribute of the OME-Zarr."""

    format_version: int
    software: str = ""
    source: str | None = None
    source_stamp: str | None = None
    """See `read.stamp`."""
    status: str = "unfinished"
    alpha: float | None = None
    request: dict[str, Any] = field(default_factory=dict)
    """Every option and fingerprint, by name, that a resume must repeat."""
    typed_files: dict[str, str] = field(default_factory=dict)
    """The angles, flats and darks as they were typed. A resume compares their contents instead."""
    preparation: PreparationRecord = field(default_factory=PreparationRecord)
    left_out_views: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    findings: tuple[Finding, ...] = ()
    attenuation_unit: str | None = None
    choices: Choices = field(default_factory=Choices)
    """The file has them among the other entries."""
    repeats_only_exactly: bool = False
    """See `RawScan`."""
    probes: tuple[Probe, ...] = ()
    joined: Joined | None = None
    pyramid: bool = False
    """Whether the coarser levels are up to date."""
    failed_rows: dict[int, str] = field(default_factory=dict)

    @property
    def target_met(self) -> bool:
        """False if every search for alpha ended short of its target."""
        return not self.probes or any(probe.status not in MISSED for probe in self.probes)

    def to_json(self) -> dict[str, Any]:
        """As the file keeps it."""
        record = (
            vars(self)
            | vars(self.choices)
            | {
                "preparation": self.preparation.to_json(),
                "findings": [finding_record(finding) for finding in self.findings],
                "slabs": [(core.start, core.stop) for core in self.choices.slabs],
                "probes": [asdict(probe) for probe in self.probes],
                "joined": self.joined and asdict(self.joined),
            }
        )
        del record["choices"]
        always = ("alpha", "source", "source_stamp", "averaged_step_deg", "max_attenuation", "pyramid", "failed_rows")
        lists = ("left_out_views", "notes", "warnings", "findings")
        return {key: value for key, value in record.items() if value or key in (*always, *lists)}

    @classmethod
    def from_json(cls, record: Mapping[str, Any]) -> Self:
        """From what any release has written."""
        record = volume_of_today(record)
        slabs = tuple(range(*ends) for ends in record.get("slabs", ()))
        values: dict[str, Any] = known_fields(cls, record) | {
            "preparation": PreparationRecord.from_json(record.get("preparation", {})),
            "findings": tuple(Finding(**each) for each in record.get("findings", ())),
            "choices": replace(Choices(**known_fields(Choices, record)), slabs=slabs),
            "probes": tuple(Probe(**each) for each in record.get("probes", ())),
            "joined": Joined(**record["joined"]) if "joined" in record else None,
            "failed_rows": {int(row): why for row, why in record.get("failed_rows", {}).items()},
        }
        return cls(**values)
