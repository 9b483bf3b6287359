"""Fewer views that stand for all, where a scan has more than its grid and its sample can use.

A spline along the angle is fitted to every view, and read at fewer, evenly spaced angles. That is a weighted mean of
neighbours which, unlike a plain one, blurs nothing that the fewer views can hold.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.scan.geometry import Geometry, Grid, column_mm
from napari_doublemodel.solve.regularizers.base import Regularizer

# On known samples, averaging changes the image by this share of what a shift by one step's movement would.
_CHANGE_PER_PX = 0.07
# The change that is accepted, and the most that a step may move the grid's edge.
_MOST_CHANGE = 0.015
_MOST_PX = 4.0
# Averaging must save this factor of the views, and leave that many.
_LEAST_GAIN = 1.3
_LEAST_VIEWS = 96
# Views are too unevenly spread to count alike if their density varies by more than this share.
_UNEVEN = 0.25
# The weight of the spline's roughness, which only bridges gaps; and the least weight of a view that is kept.
_STIFFNESS = 1e-4
_NEGLIGIBLE = 2e-4


def _unrolled_deg(geometry: Geometry) -> F64:
    """The angles within one turn that starts after their widest gap."""
    ordered = np.sort(np.mod(geometry.angles_deg, 360))
    first = ordered[np.argmax(np.round(np.diff(ordered, prepend=ordered[-1] - 360), 3))]
    return np.asarray(first + np.mod(np.mod(geometry.angles_deg, 360) - first, 360))


@dataclass(frozen=True, eq=False)
class Averaging:
    geometry: Geometry
    """Of the views that are solved."""
    views_each: float = 1.0
    """How many of the scan's views each of them stands for."""
    step_deg: float | None = None
    _down: sparse.csr_array | None = None
    _up: sparse.csr_array | None = None

    def averaged(self, data: Array) -> Array:
        return _mixed(self._down, data)

    def spread(self, data: Array) -> Array:
        """Back onto the scan's own views."""
        return _mixed(self._up, data)

    @property
    def notes(self) -> tuple[str, ...]:
        if self._down is None:
            return ()
        fewer, every = self._down.shape
        return (
            f"The {every} views were averaged into {fewer}, {self.step_deg:.3g}° apart, which hold nearly all that "
            "this grid can show of the sample. Alpha keeps its meaning (--no-average-views).",
        )


def _mixed(weights: sparse.csr_array | None, data: Array) -> Array:
    if weights is None:
        return data
    return np.asarray(weights @ data.reshape(len(data), -1), np.float32).reshape(-1, *data.shape[1:])


def _thinned(weights: F64) -> sparse.csr_array:
    weights[np.abs(weights) < _NEGLIGIBLE * weights.max(axis=1, keepdims=True)] = 0
    return sparse.csr_array((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))


def at_step(geometry: Geometry, step_deg: float | None) -> Averaging:
    """Nothing is averaged without a step, or where the views are spread too unevenly."""
    if step_deg is None:
        return Averaging(geometry)
    angles_deg = _unrolled_deg(geometry)
    count = max(4, round(np.ptp(angles_deg) * (1 + 1 / angles_deg.size) / step_deg))
    at = (angles_deg - (angles_deg.min() + angles_deg.max()) / 2) / step_deg + (count - 1) / 2
    near = np.maximum(0, 1 - np.abs(np.clip(at, -0.5, count - 0.5) - np.arange(count)[:, None])).sum(axis=1)
    kept = np.flatnonzero(near > np.median(near[near > 0]) / 3)
    if near[kept].std() > _UNEVEN * near[kept].mean():
        return Averaging(geometry)
    knots = np.arange(-3.0, count + 3)
    ends = np.arange(count, dtype=float)
    basis, samples = (BSpline.design_matrix(each, knots, 3, extrapolate=True) for each in (at, ends))
    rough = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count, count + 2))
    fitting = splu((basis.T @ basis + _STIFFNESS * near.mean() * rough.T @ rough).tocsc())
    down = (basis @ fitting.solve(samples[kept].T.toarray())).T
    # The least spline through given samples is as good as any for the way back.
    through = splu((samples[kept].T @ samples[kept] + _STIFFNESS * rough.T @ rough).tocsc())
    up = basis @ through.solve(samples[kept].T.toarray())
    fewer = replace(geometry, angles_deg=angles_deg[0] + (kept - at[0]) * step_deg)
    return Averaging(fewer, angles_deg.size / kept.size, step_deg, _thinned(down), _thinned(up))


def _sharpness(rows: Array, geometry: Geometry, grid: Grid) -> float:
    """The image's root-mean-square frequency over the grid's highest, by the slice theorem. Noise counts as detail."""
    angles_deg = _unrolled_deg(geometry)
    across = rows.shape[1] * column_mm(geometry) / grid.pixel_mm
    cosines = np.arange(min(round(across), rows.shape[1])) + 0.5
    spectrum = fft.dctn(rows[np.argsort(angles_deg)], axes=(0, 1), norm="ortho")[:, : cosines.size]
    power = np.square(spectrum, dtype=np.float64).sum(axis=2) * cosines
    # What changes faster from view to view than the grid's edge could, hardly reaches the image.
    fastest = math.radians(np.ptp(angles_deg)) * grid.shown.size / 2 * cosines / across
    reaching = np.minimum(1, fastest / (np.arange(len(rows))[:, None] + 1e-9)) ** 2
    return math.sqrt((power * reaching * (cosines / across) ** 2).sum() / (power.sum() or 1))


def longest_step_deg(data: Array, geometry: Geometry, grid: Grid, regularizer: Regularizer) -> float | None:
    """For a sinogram, or some rows [view, column, row]. None where averaging would save too little."""
    arc_deg = float(np.ptp(_unrolled_deg(geometry)))
    edge_px = grid.shown.size / 2
    if len(data) < _LEAST_GAIN * max(_LEAST_VIEWS, math.radians(arc_deg) * edge_px / _MOST_PX):
        return None
    # A square penalty lets about twice as much of the fine differences through.
    change_per_px = _CHANGE_PER_PX * regularizer.degree * _sharpness(np.atleast_3d(data), geometry, grid)
    move_px = _MOST_CHANGE / max(change_per_px, _MOST_CHANGE / _MOST_PX)
    # Views that are 90 degrees apart share their rays in the projector.
    step_deg = 90 / math.ceil(90 / min(math.degrees(move_px / edge_px), arc_deg / _LEAST_VIEWS))
    return step_deg if len(data) > _LEAST_GAIN * arc_deg / step_deg else None
