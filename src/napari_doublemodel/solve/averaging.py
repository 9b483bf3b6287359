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
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import Geometry, column_mm, select_views
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.regularizers.base import Regularizer

# On the tuning samples of `benchmarks/samples.py`, averaging changes the image by this share of what a shift by one
# step's movement would.
_CHANGE_PER_PX = 0.07
# The relative change of the image that is accepted. `benchmarks/dense.py faithful` checks it on other samples.
_MOST_CHANGE = 0.015
# The most that one step may move the grid's edge.
_MOST_PX = 4.0
# Averaging must divide the number of views by this factor at least.
_LEAST_GAIN = 1.3
# It must leave this many.
_LEAST_VIEWS = 96
# Views are too unevenly spread to count alike if their density varies by more than this share.
_MOST_UNEVENNESS = 0.25
# The weight of the spline's roughness. It is tiny, and only bridges gaps.
_STIFFNESS = 1e-4
# Smaller weights, as a share of the largest, are dropped to keep the matrices sparse.
_NEGLIGIBLE = 2e-4


def _unrolled_deg(geometry: Geometry) -> F64:
    """The angles within one turn that starts after their widest gap."""
    ordered = np.sort(np.mod(geometry.angles_deg, 360))
    first = ordered[np.argmax(np.round(np.diff(ordered, prepend=ordered[-1] - 360), 3))]
    return np.asarray(first + np.mod(np.mod(geometry.angles_deg, 360) - first, 360))


@dataclass(frozen=True, eq=False)
class Averaging:
    """The way from all views to the fewer that are solved, and back. Without a `step_deg` it changes nothing."""

    geometry: Geometry
    """Of the views that are solved."""
    views_each: float = 1.0
    """How many of the scan's views each of them stands for."""
    step_deg: float | None = None
    _to_fewer: sparse.csr_array | None = None
    _to_all: sparse.csr_array | None = None

    def averaged(self, data: Array) -> Array:
        """From [view, ...] of the scan to [view, ...] of `geometry`."""
        return _combine_views(self._to_fewer, data)

    def spread(self, data: Array) -> Array:
        """Back onto the scan's own views."""
        return _combine_views(self._to_all, data)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done, for the user."""
        if self._to_fewer is None:
            return ()
        fewer, every = self._to_fewer.shape
        return (
            f"The {every} views were averaged into {fewer}, which are {self.step_deg:.3g}° apart. This saves "
            "time, and hardly changes the image or alpha (--no-average-views).",
        )


def _combine_views(weights: sparse.csr_array | None, data: Array) -> Array:
    if weights is None:
        return data
    return np.asarray(weights @ data.reshape(len(data), -1), np.float32).reshape(-1, *data.shape[1:])


def _sparse_weights(weights: F64) -> sparse.csr_array:
    weights[np.abs(weights) < _NEGLIGIBLE * weights.max(axis=1, keepdims=True)] = 0
    return sparse.csr_array((weights / weights.sum(axis=1, keepdims=True)).astype(np.float32))


def averaging_at_step(geometry: Geometry, step_deg: float | None) -> Averaging:
    """The averaging into views that are `step_deg` apart. There is none without a step, or for uneven views."""
    if step_deg is None:
        return Averaging(geometry)
    angles_deg = _unrolled_deg(geometry)
    count = max(4, round(np.ptp(angles_deg) * (1 + 1 / angles_deg.size) / step_deg))
    # Each view's position among the new ones, which stand at 0, 1, ... count - 1.
    positions = (angles_deg - (angles_deg.min() + angles_deg.max()) / 2) / step_deg + (count - 1) / 2
    distances = np.abs(np.clip(positions, -0.5, count - 0.5) - np.arange(count)[:, None])
    density = np.maximum(0, 1 - distances).sum(axis=1)
    kept = np.flatnonzero(density > np.median(density[density > 0]) / 3)  # no new view stands in a gap
    if density[kept].std() > _MOST_UNEVENNESS * density[kept].mean():
        return Averaging(geometry)

    knots = np.arange(-3.0, count + 3)
    at_old = BSpline.design_matrix(positions, knots, 3, extrapolate=True)
    at_new = BSpline.design_matrix(np.arange(count, dtype=float), knots, 3, extrapolate=True)[kept]
    curvature = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count, count + 2))
    # Least squares fits the spline to the old views, and the new ones are read off it.
    fit_to_old = splu((at_old.T @ at_old + _STIFFNESS * density.mean() * curvature.T @ curvature).tocsc())
    to_fewer = (at_old @ fit_to_old.solve(at_new.T.toarray())).T
    # The way back is the smoothest spline through the new views.
    fit_to_new = splu((at_new.T @ at_new + _STIFFNESS * curvature.T @ curvature).tocsc())
    to_all = at_old @ fit_to_new.solve(at_new.T.toarray())

    fewer = replace(geometry, angles_deg=angles_deg[0] + (kept - positions[0]) * step_deg)
    return Averaging(fewer, angles_deg.size / kept.size, step_deg, _sparse_weights(to_fewer), _sparse_weights(to_all))


def _sharpness(rows: Array, geometry: Geometry, grid: Grid) -> float:
    """The image's root-mean-square frequency over the grid's highest, by the slice theorem. Noise counts as detail."""
    angles_deg = _unrolled_deg(geometry)
    detector_px = rows.shape[1] * column_mm(geometry) / grid.pixel_mm
    frequencies = np.arange(min(round(detector_px), rows.shape[1])) + 0.5
    spectrum = fft.dctn(rows[np.argsort(angles_deg)], axes=(0, 1), norm="ortho")[:, : frequencies.size]
    power = np.square(spectrum, dtype=np.float64).sum(axis=2) * frequencies
    # What changes faster from view to view than the grid's edge could, hardly reaches the image.
    fastest = math.radians(np.ptp(angles_deg)) * grid.shown.size / 2 * frequencies / detector_px
    share_in_image = np.minimum(1, fastest / (np.arange(len(rows))[:, None] + 1e-9)) ** 2
    return math.sqrt((power * share_in_image * (frequencies / detector_px) ** 2).sum() / (power.sum() or 1))


def step_for_move_deg(geometry: Geometry, edge_px: float, move_px: float) -> float | None:
    """The step that moves a point `edge_px` from the middle by `move_px`.

    None where averaging would save too little.
    """
    span_deg = float(np.ptp(_unrolled_deg(geometry)))
    # Views that are 90 degrees apart share their rays in the projector.
    step_deg = 90 / math.ceil(90 / min(math.degrees(move_px / edge_px), span_deg / _LEAST_VIEWS))
    return step_deg if geometry.shape[0] > _LEAST_GAIN * span_deg / step_deg else None


def fewest_views(geometry: Geometry, grid: Grid) -> Geometry:
    """As many of the views as the smoothest sample would be averaged to."""
    step_deg = step_for_move_deg(geometry, grid.shown.size / 2, _MOST_PX)
    count = geometry.shape[0] if step_deg is None else round(np.ptp(_unrolled_deg(geometry)) / step_deg)
    return select_views(geometry, spread_views(geometry.shape[0], count))


def longest_step_deg(data: Array, geometry: Geometry, grid: Grid, regularizer: Regularizer) -> float | None:
    """The longest step between views that hardly changes the image. None where averaging would save too little.

    `data` is a sinogram, or some rows [view, column, row].
    """
    span_deg = float(np.ptp(_unrolled_deg(geometry)))
    edge_px = grid.shown.size / 2
    if len(data) < _LEAST_GAIN * max(_LEAST_VIEWS, math.radians(span_deg) * edge_px / _MOST_PX):
        return None
    # A square penalty lets about twice as much of the fine differences through.
    change_per_px = _CHANGE_PER_PX * regularizer.degree * _sharpness(np.atleast_3d(data), geometry, grid)
    move_px = _MOST_CHANGE / max(change_per_px, _MOST_CHANGE / _MOST_PX)
    return step_for_move_deg(geometry, edge_px, move_px)
