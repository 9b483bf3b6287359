"""Where the rays of one slice go. The orientation is ASTRA's.

At the angle 0 the source is below the image and the detector's columns run to the right. As the angle grows, source and
detector turn anticlockwise about the image.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.limits import MAX_BINS, MAX_VIEWS
from napari_doublemodel.scan.angles import SAME_ANGLE_DEG, is_short_arc


@dataclass(frozen=True, repr=False)
class Geometry:
    """A fan-beam (flat detector) or parallel-beam scan of one slice.

    Parameters
    ----------
    angles_deg
        One angle for each view, in any order.
    n_bins
        Detector pixels in a view, before binning.
    pitch_mm
        Their spacing. Without it, lengths are in detector pixels.
    source_origin_mm, source_detector_mm
        Source to rotation axis, and source to detector. Both for a fan beam; neither for parallel.
        A fan of unknown scale has no pitch, and the source's distance in detector pixels for both.
    offset_px
        The detector column of the rotation axis minus ``(n_bins - 1) / 2``.
    binning
        Detector pixels averaged into each column of the sinogram; any left over at the end are dropped.
    field_px
        The width that the default grid spans, in detector pixels, where it is not the detector's own: in a
        half acquisition it is nearly twice that.
    object_px
        The width of an object that is wider than the field. The solver's grid is widened to hold it.
    columns
        The first detector pixel that is used and the one after the last, where those are not all. The offset and the
        default grid still refer to the whole detector.
    mirrored
        The views are mirrored left to right, so the image is mirrored back. The other values still describe the views
        as they are.

    Examples
    --------
    >>> geometry = Geometry(range(0, 360, 3), 560, pitch_mm=0.2, source_origin_mm=410, source_detector_mm=554)
    >>> geometry.beam, geometry.shape
    ('fan', (120, 560))
    """

    angles_deg: Sequence[float] | Array
    n_bins: int
    pitch_mm: float | None = None
    source_origin_mm: float | None = None
    source_detector_mm: float | None = None
    offset_px: float = 0.0
    binning: int = 1
    field_px: float | None = None
    object_px: float | None = None
    columns: tuple[int, int] | None = None
    mirrored: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "angles_deg", _checked_angles(self.angles_deg))
        self._check_detector()
        self._check_lengths()
        self._check_fan()

    def __repr__(self) -> str:
        angles = f"{len(self.angles_deg)} angles from {self.angles_deg[0]:g}° to {self.angles_deg[-1]:g}°"
        given = [
            f"{each.name}={value}" for each in fields(self)[1:] if (value := getattr(self, each.name)) != each.default
        ]
        return f"<Geometry: {angles}, {', '.join(given)}>"

    def _check_detector(self) -> None:
        if not (self.n_bins == int(self.n_bins) and 4 <= self.n_bins <= MAX_BINS):
            raise InputError(
                f"The detector must be 4 to {MAX_BINS} pixels wide, not {self.n_bins}. Check the axis order."
            )
        if self.columns is not None:
            first, stop = map(int, self.columns)
            if not 0 <= first <= stop - 4 <= self.n_bins - 4:
                raise InputError(
                    f"The columns {first}:{stop} are not 4 or more of 0:{self.n_bins}. Give others (--columns)."
                )
            object.__setattr__(self, "columns", None if stop - first == self.n_bins else (first, stop))
        if self.binning < 1 or len(used_columns(self)) // self.binning < 4:
            raise InputError(
                f"Binning {len(used_columns(self))} detector pixels by {self.binning} leaves fewer than 4. "
                "Use less binning."
            )
        for name in ("n_bins", "binning"):
            object.__setattr__(self, name, int(getattr(self, name)))

    def _check_lengths(self) -> None:
        for name in ("pitch_mm", "source_origin_mm", "source_detector_mm", "field_px", "object_px"):
            if (value := getattr(self, name)) is not None:
                if not 0 < value < math.inf:
                    raise InputError(f"{name} must be a positive length, not {value}.")
                object.__setattr__(self, name, float(value))
        if not abs(self.offset_px) <= self.n_bins / 2:
            raise InputError(
                f"An axis offset of {self.offset_px} pixels is off a detector of {self.n_bins}. "
                "Give the distance from the detector's middle, not the column."
            )
        object.__setattr__(self, "offset_px", float(self.offset_px))

    def _check_fan(self) -> None:
        origin = self.source_origin_mm
        detector = self.source_detector_mm
        if origin is None and detector is None:
            return
        if origin is None or detector is None or (self.pitch_mm is None and origin != detector):
            raise InputError(
                "A fan beam needs the source-origin distance, the source-detector distance and the pitch "
                "(--source-origin, --source-detector, --pitch). Give all three, or choose a parallel beam."
            )
        if detector < origin:
            raise InputError(
                f"The source-detector distance ({detector:g} mm) is less than the source-origin distance "
                f"({origin:g} mm). Measure both from the source; are they swapped?"
            )

    @property
    def beam(self) -> str:
        """``"fan"`` or ``"parallel"``."""
        return "parallel" if self.source_origin_mm is None else "fan"

    @property
    def shape(self) -> tuple[int, int]:
        """The sinogram's (views, columns)."""
        return len(self.angles_deg), len(used_columns(self)) // self.binning


def _checked_angles(angles_deg: Sequence[float] | Array) -> tuple[float, ...]:
    try:
        angles = np.asarray(angles_deg, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("The angles must be a list of numbers, in degrees.") from None
    if angles.ndim != 1:
        raise InputError(f"The angles must be a flat list, not an array of shape {angles.shape}.")
    if not 2 <= angles.size <= MAX_VIEWS:
        raise InputError(
            f"A reconstruction needs 2 to {MAX_VIEWS} views, and this scan has {angles.size}. "
            "Open the whole sinogram, and check its axis order."
        )
    if (bad := np.flatnonzero(~np.isfinite(angles))).size:
        raise InputError(f"Angle {bad[0] + 1} of {angles.size} is {angles[bad[0]]} (NaN or infinite). Fix it.")
    if np.ptp(angles) < SAME_ANGLE_DEG:
        raise InputError(f"All {angles.size} views have the angle {angles[0]:g}. Give each its own angle.")
    return tuple(angles.tolist())


def magnification(geometry: Geometry) -> float:
    """How much larger the axis's plane appears on the detector. It is 1 in a parallel beam."""
    if geometry.source_origin_mm is None or geometry.source_detector_mm is None:
        return 1.0
    return geometry.source_detector_mm / geometry.source_origin_mm


def column_mm(geometry: Geometry) -> float:
    """The width of one sinogram column at the rotation axis."""
    return (geometry.pitch_mm or 1.0) * geometry.binning / magnification(geometry)


def detector_pixel_mm(geometry: Geometry) -> float:
    """The width of one of the detector's own pixels at the rotation axis."""
    return (geometry.pitch_mm or 1.0) / magnification(geometry)


def inverse_source_distance(geometry: Geometry) -> float:
    """One over the source's distance from the axis, with that distance in sinogram columns.

    It is 0 in a parallel beam.
    """
    return column_mm(geometry) / (geometry.source_origin_mm or math.inf)


def used_columns(geometry: Geometry) -> range:
    """The detector pixels that the sinogram is made from, before binning."""
    return range(*geometry.columns or (int(geometry.n_bins),))


def column_positions_mm(geometry: Geometry) -> F64:
    """Each sinogram column's signed distance from the rotation axis, on a detector that is moved to the axis."""
    return (np.arange(geometry.shape[1], dtype=np.float64) - axis_column(geometry)) * column_mm(geometry)


def axis_column(geometry: Geometry) -> float:
    """The sinogram column that the axis is on."""
    return (geometry.n_bins / 2 + geometry.offset_px - used_columns(geometry).start) / geometry.binning - 0.5


def offset_at(geometry: Geometry, column: float) -> float:
    """The offset, in detector pixels, that would put the axis on this sinogram column, as far as
    the detector allows."""
    offset_px = round(geometry.offset_px + (column - axis_column(geometry)) * geometry.binning, 2)
    limit_px = geometry.n_bins / 2
    return min(max(offset_px, -limit_px), limit_px) + 0.0  # adding zero turns -0.0 into 0.0


def overflows_detector(geometry: Geometry) -> bool:
    """Whether the object's shadow runs off the detector, in a truncated scan or in a half acquisition."""
    return geometry.object_px is not None or geometry.field_px is not None


def length_unit(geometry: Geometry) -> str:
    """The unit of every length: "mm", or "px" for detector pixels where the pitch is not known."""
    return "px" if geometry.pitch_mm is None else "mm"


def reverse_rotation(geometry: Geometry) -> Geometry:
    """The same scan with the object turning the other way."""
    return replace(geometry, angles_deg=np.subtract(0.0, geometry.angles_deg))


def turn_of_angles_deg(geometry: Geometry, theta_deg: float) -> float:
    """What must be added to every angle to turn the image anticlockwise by `theta_deg`."""
    return -theta_deg if geometry.mirrored else theta_deg


def rotated(geometry: Geometry, theta_deg: float) -> Geometry:
    """The same scan with its image turned anticlockwise by `theta_deg`."""
    return replace(geometry, angles_deg=np.add(geometry.angles_deg, turn_of_angles_deg(geometry, theta_deg)))


def select_views(geometry: Geometry, views: Array) -> Geometry:
    """The geometry of some views, which are given as indices or as a mask."""
    return replace(geometry, angles_deg=np.array(geometry.angles_deg)[views])


def unbinned(geometry: Geometry) -> Geometry:
    """The same rays, with the sinogram's columns as the detector's pixels."""
    binning = geometry.binning
    n_columns = geometry.shape[1]
    offset_px = axis_column(geometry) - (n_columns - 1) / 2
    return replace(
        geometry,
        n_bins=n_columns,
        pitch_mm=(geometry.pitch_mm or 1.0) * binning,
        offset_px=min(max(offset_px, -n_columns / 2), n_columns / 2),
        columns=None,
        binning=1,
        field_px=geometry.field_px and geometry.field_px / binning,
        object_px=geometry.object_px and geometry.object_px / binning,
    )


def unmeasured_edges_deg(geometry: Geometry) -> tuple[float, float] | None:
    """From where to where the edges face that no view looks along: anticlockwise from the right of the image.

    A view shows only the edges that its rays touch (Quinto 1993). None where the arc is not short.
    """
    if not is_short_arc(geometry.angles_deg):
        return None
    facing_deg = np.sort(np.mod(np.multiply(geometry.angles_deg, -1 if geometry.mirrored else 1), 180))
    gaps_deg = np.diff(facing_deg, append=facing_deg[0] + 180)
    widest = np.argmax(gaps_deg)
    return float(facing_deg[widest]), float(facing_deg[widest] + gaps_deg[widest])
