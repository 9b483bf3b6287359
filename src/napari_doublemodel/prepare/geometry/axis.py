"""Finding the rotation axis, and the sense of rotation, from the sinogram's own redundancy."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates
from scipy.optimize import minimize_scalar

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.readings.binning import bin_columns
from napari_doublemodel.scan.geometry import Geometry, arc_deg, column_mm, offset_at, positions_mm, unbinned

# How far the search goes, as a share of the detector: usually, and where the scan may be a half acquisition.
_REACH = 1 / 3
_HALF_ACQUISITION_REACH = 0.47


@dataclass(frozen=True)
class Axis:
    offset_px: float
    method: str
    """How it was found; or else "typed", "file" or "assumed"."""
    doubt: str = ""

    @property
    def source(self) -> str:
        return self.method if self.method in ("typed", "file", "assumed") else "found"


class _Views:
    """A smoothed sinogram that can be read at any angle of its arc."""

    def __init__(self, sinogram: Array, geometry: Geometry, most_columns: int) -> None:
        self.geometry = replace(geometry, binning=-(-geometry.n_bins // most_columns))
        angles, views = np.unique(np.round(geometry.angles_deg, 6) % 360, return_index=True)
        first = int(np.argmax(np.diff(angles, prepend=angles[-1] - 360)))
        self.angles_deg = np.roll((angles - angles[first]) % 360, -first)
        data = gaussian_filter1d(bin_columns(sinogram[np.roll(views, -first)], self.geometry.binning), 1.0, axis=1)
        self.data = data
        self._variance = float(data.var())
        if arc_deg(geometry.angles_deg) == 360:
            before = data[-1]
            after = data[0]
            ends = self.angles_deg[-1] - 360, 360.0
        else:
            # Reaching a step past each end lets a bare half turn meet its own mirror image.
            before = 2 * data[0] - data[1]
            after = 2 * data[-1] - data[-2]
            ends = -self.angles_deg[1], 2 * self.angles_deg[-1] - self.angles_deg[-2]
        self._knots_deg = np.concatenate([[ends[0] - 1e-3], self.angles_deg, [ends[1] + 1e-3]])
        self._padded = np.vstack([before, data, after])

    def columns(self, offset_px: float) -> tuple[F64, F64]:
        """Each column's distance from the axis in columns, and its fan angle in degrees."""
        at_mm = positions_mm(replace(self.geometry, angles_deg=(0, 1), offset_px=offset_px))
        fan_deg = np.rad2deg(np.arctan(at_mm / (self.geometry.source_origin_mm or np.inf)))
        return at_mm / column_mm(self.geometry), fan_deg

    def read(self, angles_deg: Array, columns: Array) -> Array:
        """NaN where the scan has no such ray."""
        wrapped = (angles_deg - self._knots_deg[0]) % 360 + self._knots_deg[0]
        rows = np.interp(wrapped, self._knots_deg, np.arange(self._knots_deg.size), right=-9)
        return np.asarray(map_coordinates(self._padded, np.broadcast_arrays(rows, columns), order=1, cval=np.nan))

    def mismatch(self, offset_px: float) -> float:
        """How much rays differ from their opposites: 0 for equal, about 1 for unrelated."""
        distance, fan_deg = self.columns(offset_px)
        paired = np.flatnonzero(
            np.isfinite(self.read(self.angles_deg[:, None] + 180 - 2 * fan_deg[[0, -1]], np.zeros(2))).any(axis=1)
        )
        views = paired[at_most(paired.size, 90)] if paired.size else paired
        opposite = self.read(self.angles_deg[views, None] + 180 - 2 * fan_deg, -distance - distance[0])
        seen = np.isfinite(opposite)
        if seen.sum() < 8:
            return 9.0
        ours = self.data[views][seen]
        theirs = opposite[seen]
        # Two strips of air agree perfectly, and say nothing.
        blank = 1e-4 * self._variance + 1e-30
        return float((np.mean((ours - theirs) ** 2) + blank) / (ours.var() + theirs.var() + blank))

    def centroid_shift(self, offset_px: float) -> float:
        """The constant in the sinusoid that the centre of mass draws, in the file's pixels."""
        distance, fan_deg = self.columns(offset_px)
        fan_rad = np.deg2rad(fan_deg)
        reach = np.abs(fan_deg).max()
        whole = self.angles_deg[(self.angles_deg >= reach) & (self.angles_deg <= self.angles_deg[-1] - reach)]
        parallel = self.read(whole[:, None] + fan_deg, np.arange(distance.size))
        edge = max(2, distance.size // 50)
        air = np.linspace(parallel[:, :edge].mean(), parallel[:, -edge:].mean(), distance.size)
        mass = (parallel - air) * np.cos(fan_rad) ** 3
        centroid = (mass * distance * np.cos(fan_rad)).sum(axis=1) / np.maximum(mass.sum(axis=1), 1e-30)
        waves = np.stack([np.ones(whole.size), np.cos(np.deg2rad(whole)), np.sin(np.deg2rad(whole))], axis=1)
        return float(np.linalg.lstsq(waves, centroid)[0][0]) * self.geometry.binning


def _by_opposite_rays(sinogram: Array, geometry: Geometry, covered: bool) -> Axis:
    coarse = _Views(sinogram, geometry, 96)
    fine = _Views(sinogram, geometry, 1200)
    share = _HALF_ACQUISITION_REACH if covered and arc_deg(geometry.angles_deg) == 360 else _REACH
    step = coarse.geometry.binning
    reach = share * geometry.n_bins
    limit = 0.49 * geometry.n_bins
    candidates = np.arange(-(reach // step), reach // step + 1) * step
    best = int(np.argmin([coarse.mismatch(candidate) for candidate in candidates]))
    around = candidates[best] - 1.2 * step, candidates[best] + 1.2 * step
    found = minimize_scalar(fine.mismatch, bounds=np.clip(around, -limit, limit), options={"xatol": 0.02})
    doubt = ""
    if best in (0, candidates.size - 1):
        doubt = f"the search ended at the edge of its range, ±{reach:.0f} px"
    elif found.fun > 0.25:
        doubt = "opposite rays agree poorly even there"
    return Axis(round(float(found.x), 2), "opposite rays", doubt)


def _unbinned_axis(sinogram: Array, geometry: Geometry, truncated: bool) -> Axis:
    arc = arc_deg(geometry.angles_deg)
    views = geometry.shape[0]
    fan_deg = np.rad2deg(np.arctan(geometry.n_bins / 2 * column_mm(geometry) / (geometry.source_origin_mm or np.inf)))
    overlap_deg = arc - 180
    step_deg = arc / views
    # A bare half turn has opposite rays only at its seam, and they serve only if the views are dense.
    enough = overlap_deg > 4 * step_deg + fan_deg or (overlap_deg > -1e-2 and step_deg <= 4)
    if enough or truncated or fan_deg > 35 or views < 6:
        return _by_opposite_rays(sinogram, geometry, truncated)
    smooth = _Views(sinogram, geometry, 1200)
    offset_px = 0.0
    reach = _REACH * geometry.n_bins
    for _ in range(4):
        offset_px = float(np.clip(offset_px + np.nan_to_num(smooth.centroid_shift(offset_px)), -reach, reach))
    doubt = f"the search ended at the edge of its range, ±{reach:.0f} px" if abs(offset_px) >= reach else ""
    return Axis(round(offset_px, 2), "the centre of mass", doubt)


def find_axis(sinogram: Array, geometry: Geometry, truncated: bool) -> Axis:
    """The axis of line integrals that cover at least `LEAST_ARC_DEG`, in the file's pixels."""
    axis = _unbinned_axis(sinogram, unbinned(geometry), truncated)
    return replace(axis, offset_px=offset_at(geometry, (sinogram.shape[1] - 1) / 2 + axis.offset_px))
