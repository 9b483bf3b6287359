"""What a reader found, before anything is checked, guessed or corrected."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_doublemodel.base.arrays import Array, Mask
from napari_doublemodel.scan.geometry import unbinned
from napari_doublemodel.scan.orientation import Flips
from napari_doublemodel.scan.origin import FoundGeometry
from napari_doublemodel.scan.scan import Scan


class Sliceable(Protocol):
    """An array that may still be on disk. It is only ever indexed with one slice for each axis."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class _Permuted:
    data: Sliceable
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[axis] for axis in self.order)

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        return np.asarray(self.data[tuple(key[place] for place in np.argsort(self.order))]).transpose(self.order)


def permuted(data: Sliceable, order: tuple[int, ...]) -> Sliceable:
    """The array with its axes in another order, without reading it."""
    return data.transpose(order) if isinstance(data, np.ndarray) else _Permuted(data, order)


@dataclass(frozen=True, eq=False)
class RawScan:
    """A scan's data and whatever its file says about them. None stands for what the file does not say."""

    name: str
    data: Sliceable
    """[view, column] or [view, row, column] if `ordered`; otherwise the order is still to be settled."""
    ordered: bool = False
    path: Path | None = None
    angles: Array | None = None
    angle_unit: str | None = None
    angle_steps_deg: tuple[float, float] | None = None
    """First and step, instead of a list."""
    places: Array | None = None
    """Each view's place in the series, where some are missing."""
    likely_reversed: bool | None = None
    """Where the format does not fix the sense of rotation: the guess if the data cannot tell."""
    pitch_mm: float | None = None
    row_pitch_mm: float | None = None
    source_origin_mm: float | None = None
    source_detector_mm: float | None = None
    offset_px: float | None = None
    likely_offset_px: float | None = None
    """The guess if the data cannot tell."""
    central_row: float | None = None
    axis: str = "vertical"
    stored_as: Flips = field(default_factory=Flips)
    """How the format's pictures differ from the source's view."""
    kept_mirrored: bool | None = None
    kept_upside_down: bool | None = None
    """The flips of a run or a volume that is being continued, whatever would be chosen now."""
    repeats_only_exactly: bool = False
    """For a volume that was begun so: a last view repeats the first only at the very same angle, and skipped views
    count in the survey."""
    projections: bool = False
    """Rows are one detector's, so that a diverging beam is a cone."""
    values: str | None = None
    likely_values: str | None = None
    flats: Sliceable | None = None
    darks: Sliceable | None = None
    white_level: float | None = None
    whole_views: bool = False
    """Reading one row costs as much as reading all of them."""
    is_corrected: bool = False
    """Whether the scanner has applied its flats and darks."""
    energy_kev: float | None = None
    propagation_mm: float | None = None
    """From the sample to the detector."""
    top_mm: float = 0.0
    """For one part of a taller scan: how far its top row lies below that of the highest part."""
    parts: tuple[Path, ...] = ()
    """For the whole of such a scan: the file of each part. All else is that of the middle one."""
    stack_heights: float = 0.0
    """And how far its highest and its lowest part lie apart, in heights of the detector."""
    prepared: Scan | None = None
    """The prepared scan, where the source is a saved run or a sample."""
    support: Mask | None = None
    found: FoundGeometry | None = None
    """What an earlier search for this scan's geometry came to."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def has_angles(self) -> bool:
        """As a list, or as a first one and a step."""
        return self.angles is not None or self.angle_steps_deg is not None

    @property
    def saved(self) -> Scan | None:
        """The prepared scan of a saved run. A sample is prepared too, but was made from no source."""
        return self.prepared if self.prepared is not None and self.prepared.origin else None


def raw_from(scan: Scan) -> RawScan:
    """A prepared scan as a source again; its columns become the detector's pixels."""
    geometry = scan.geometry
    # Without a pitch, lengths are in detector pixels, which binning has made larger.
    length_scale = 1 if geometry.pitch_mm else geometry.binning
    return RawScan(
        scan.name,
        scan.sinogram,
        ordered=True,
        angles=np.array(geometry.angles_deg),
        angle_unit="deg",
        pitch_mm=geometry.pitch_mm and geometry.pitch_mm * geometry.binning,
        source_origin_mm=geometry.source_origin_mm and geometry.source_origin_mm / length_scale,
        source_detector_mm=geometry.source_detector_mm and geometry.source_detector_mm / length_scale,
        offset_px=unbinned(geometry).offset_px,
        stored_as=Flips(mirrored=geometry.mirrored),
        values="line-integrals",
        prepared=scan,
    )
