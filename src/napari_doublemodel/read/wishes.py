"""The few options that a reader needs."""

from dataclasses import dataclass
from typing import Self

from napari_doublemodel.scan.numbers import parse_numbers
from napari_doublemodel.scan.options import ScanOptions


@dataclass(frozen=True)
class Wishes:
    """What to take from a file, and what the user has given, so that the file need not say it."""

    dataset: str | None
    angles_dataset: str | None
    frame: int | None
    skipped_views: frozenset[int]
    flat_field: bool
    has_angles: bool
    has_pitch: bool
    has_axis: bool

    @classmethod
    def of(cls, options: ScanOptions) -> Self:
        """From all the options."""
        return cls(
            dataset=options.dataset,
            angles_dataset=options.angles_dataset,
            frame=options.frame,
            skipped_views=frozenset(parse_numbers(options.skip_views)),
            flat_field=options.flat_field,
            has_angles=bool(options.angles),
            has_pitch=options.pitch_mm is not None,
            has_axis=options.axis is not None,
        )
