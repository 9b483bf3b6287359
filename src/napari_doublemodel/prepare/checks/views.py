"""Checks that need whole views: how the axis lies in them."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.prepare.angles import at_most
from napari_doublemodel.prepare.find_tilt import find_tilt
from napari_doublemodel.prepare.frames import Bins
from napari_doublemodel.prepare.measures import SECOND_DIFFERENCE_GAIN
from napari_doublemodel.prepare.outline import Outline
from napari_doublemodel.prepare.tilt import Lean
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import DEFAULT_GRID_PX, Geometry, some_views
from napari_doublemodel.scan.options import ScanOptions

LEAST_ROWS = 16
"""Fewer show neither how the axis lies nor how it leans."""
# A glimpse is so many views, binned to about this size.
_VIEWS, _SIDE_PX = 24, 96
# A turning object moves across the axis. This many times more change along the rows means that the axis lies flat.
_FLAT_AXIS = 2.0
# The least lean that is reported: at the detector's end, in pixels of the default grid; and in degrees.
_LEAST_LEAN_PX, _LEAST_LEAN_DEG = 0.75, 0.25
# Values beyond these percentiles may be zingers.
_SOUND_PERCENTILES = (0.3, 99.7)
# Smoothing by one pixel divides the variance of noise along a line by this.
_SMOOTHING_GAIN = 3.5
# The darkest intensity that is believed, as a share of the brightest; and what keeps a blank view finite.
_DARKEST, _TINY = 1e-3, 1e-30


class Glimpse:
    """A few small views, roughly as line integrals."""

    def __init__(self, outline: Outline) -> None:
        layout = outline.layout
        height, width = (math.ceil(count / _SIDE_PX) for count in (layout.n_rows, layout.geometry.n_bins))
        self._outline, self._bins = outline, Bins(range(layout.n_rows // height), height, width)
        self._some = at_most(outline.order.size, _VIEWS)
        self._views: F32 | None = None

    def take(self) -> Job[None]:
        layout = self._outline.layout
        views: list[F32] = []
        if layout.n_rows < LEAST_ROWS:
            return
        for view in self._outline.order[self._some]:
            yield Progress("Looking at the projections", len(views) / self._some.size)
            try:
                frame = layout.read(slice(view, view + 1), slice(None))[0]
            except InputError:
                return  # damage elsewhere is no reason to refuse this row
            small = self._bins.apply(np.nan_to_num(frame, copy=False, posinf=0, neginf=0), 0)
            views.append(np.clip(small, *np.percentile(small, _SOUND_PERCENTILES)).astype(np.float32))
        self._views = np.array(views)

    def flat_axis(self, options: ScanOptions) -> Finding | None:
        if self._views is None:
            return None
        views = self._views - self._views.mean(axis=(1, 2), keepdims=True)
        moving = gaussian_filter(views - views.mean(axis=0), (0, 1, 1))
        # Noise changes both ways alike.
        chance = np.var(np.diff(views - views.mean(axis=0), n=2, axis=2)) / SECOND_DIFFERENCE_GAIN / _SMOOTHING_GAIN
        by_row, by_column = (
            max(np.var(moving.mean(axis=axis)) - chance / moving.shape[axis], chance / moving.shape[axis], _TINY)
            for axis in (2, 1)
        )
        if by_row < _FLAT_AXIS**2 * by_column:
            return None
        other = "vertical" if options.axis == "horizontal" else "horizontal"
        message = f"From view to view the object moves along the axis in use, so the rotation axis must be {other}."
        return Finding("horizontal-axis", message, ("--axis", other))

    def leaning_axis(self, geometry: Geometry, *, intensities: bool) -> Finding | None:
        """`geometry` has every ordered view."""
        if self._views is None:
            return None
        layout, views = self._outline.layout, self._views
        if intensities:
            views = -np.log(np.maximum(views, _DARKEST * np.abs(views).max() + _TINY))
        views = views - np.percentile(views, 2, axis=(1, 2), keepdims=True).astype(np.float32)
        aspect = layout.row_pitch_mm / (geometry.pitch_mm or 1.0)
        lean = Lean((geometry.n_bins - 1) / 2 + geometry.offset_px, layout.central_row, 0.0, aspect)
        coarse = replace(some_views(geometry, self._some), binning=self._bins.width)
        return wrong_tilt(
            find_tilt(views, self._bins, np.arange(views.shape[1]), coarse, lean), 0.0, layout.n_rows, geometry
        )


def wrong_tilt(found_deg: float | None, used_deg: float, n_rows: int, geometry: Geometry) -> Finding | None:
    least_px = _LEAST_LEAN_PX * max(1, geometry.n_bins / DEFAULT_GRID_PX)
    if found_deg is None or abs(found_deg - used_deg) < max(_LEAST_LEAN_DEG, math.degrees(2 * least_px / n_rows)):
        return None
    message = (
        f"The data show the axis leaning by {found_deg:+.1f}°, and {used_deg:+g}° is in use. "
        "Slices blur more the farther they are from the central row."
    )
    return Finding("axis-tilt", message, ("--tilt", "auto"))
