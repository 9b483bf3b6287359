"""A scan and settings as the problem of one pass. Filtered back-projection is that with an alpha of zero."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.choose.mask import object_mask, scored_disc
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.section import Section
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.angles import arc_deg, is_short_arc
from napari_doublemodel.scan.geometry import Geometry, column_mm
from napari_doublemodel.scan.grid import Grid, field_of_view, field_width_mm
from napari_doublemodel.scan.scan_geometry import MARGIN_SLICES
from napari_doublemodel.solve.averaging import Averaging
from napari_doublemodel.solve.bounds import Bounds
from napari_doublemodel.solve.prior import Prior, alpha_unit

ENOUGH_VIEWS = 0.5
"""For each pixel across the field. With fewer, one pass falls 2 dB and more behind the iterative solver."""
# The least data range of a zoom, as a share of the object's typical attenuation.
_LEAST_RANGE = 0.5


def taper_of(settings: Settings) -> str:
    """One of the `TAPERS`."""
    return settings.filter if settings.algorithm == "fbp" else "sharp"


def relative_alpha(alpha: float, geometry: Geometry, grid: Grid, prior: Prior) -> float:
    """In a half acquisition, each view sees only a share of the field."""
    seen_share = min(1.0, geometry.shape[1] * column_mm(geometry) / field_width_mm(geometry))
    return alpha / alpha_unit(geometry, grid, prior) / seen_share


def bounds_on(section: Section, geometry: Geometry, prior: Prior, theta_deg: float = 0.0) -> Bounds:
    """The constraints on what is shown, turned about its middle. A back-projection ends with the field of view."""
    shown = section.zoom or section.grid.shown
    inside = field_of_view(geometry, shown.turned(theta_deg))
    if prior.support is not None:
        drawn_on = section.grid.shown.resized(len(prior.support))
        x, y = (np.floor(at_mm / drawn_on.pixel_mm + drawn_on.size / 2).astype(int) for at_mm in shown.positions_mm())
        support = prior.support[np.clip(y, 0, drawn_on.size - 1), np.clip(x, 0, drawn_on.size - 1)]
        inside &= turn_back(support.astype(np.float32), -theta_deg) > 0.5 if theta_deg else support
    return replace(replace(prior, support=None).bounds(shown), inside=inside.astype(np.float32))


def pixels_across(geometry: Geometry, grid: Grid) -> int:
    """Across the field, in the grid's pixels or the detector's, whichever are wider."""
    return round(field_width_mm(geometry) / max(grid.pixel_mm, column_mm(geometry)))


def why_not_one_pass(geometry: Geometry, grid: Grid) -> str | None:
    """A sentence, where the views are too few."""
    n_views = geometry.shape[0]
    across = pixels_across(geometry, grid)
    if is_short_arc(geometry.angles_deg):
        return f"The views cover only {arc_deg(geometry.angles_deg):.0f}°, and one pass needs half a turn or more."
    if n_views < ENOUGH_VIEWS * across:
        return f"{n_views} views are too few for one pass. {across} pixels need about {ENOUGH_VIEWS * across:.0f}."
    return None


def algorithm_warnings(settings: Settings, geometry: Geometry, grid: Grid) -> list[str]:
    """Where the algorithm does not suit the scan, or cannot use a setting."""
    warnings = []
    if settings.algorithm == "one-pass" and (reason := why_not_one_pass(geometry, grid)):
        warnings.append(f"{reason} The iterative algorithm leaves fewer streaks (--algorithm iterative).")
    if settings.algorithm in ("one-pass", "fbp") and settings.weights != "none":
        warnings.append("The weights were not used. Only the iterative algorithm takes them (--algorithm iterative).")
    if settings.algorithm == "fbp" and (settings.alpha or settings.max_attenuation):
        warnings.append(
            "Filtered back-projection has no alpha and no upper bound, so those that were given were not used."
        )
    if settings.algorithm != "fbp" and settings.filter != "ramp":
        warnings.append("The filter was not used. It belongs to filtered back-projection (--algorithm fbp).")
    return warnings


class OnePassProblem(Problem):
    """Its grid is only what is shown. A back-projection needs nothing around that, not even in a zoom.

    Its misfits count only the row that is shown.
    """

    def _lay_out(self, settings: Settings, averaging: Averaging | None) -> tuple[Grid, Averaging, F32]:
        whole = self.section.grid
        extent = whole.along_axis
        slices = range(
            max(extent.core.start - MARGIN_SLICES, extent.rows.start),
            min(extent.core.stop + MARGIN_SLICES, extent.rows.stop),
        )
        grid = whole.of_same_kind(self.section.zoom or whole.shown, replace(extent, slices=slices))
        # Each twin has a back-projection, its halves' difference, and its image.
        self._require_memory(4 * 3 * grid.size**2 * max(len(slices), 8), grid)
        return grid, Averaging(self.scan.geometry), self.scan.sinogram

    def scored_mask(self) -> Mask:
        if self.section.zoom is None:
            return object_mask(self.scan, self.shown)
        return scored_disc(self.shown.size) & field_of_view(self.scan.geometry, self.shown)

    def data_range(self, brightest: float) -> float:
        """A zoom into air has no scale of its own."""
        return brightest if self.section.zoom is None else max(brightest, _LEAST_RANGE * self.prior.attenuation)
