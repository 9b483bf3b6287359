"""The twins' problem for a zoom. Both grids are turned about the zoom's own middle, and share one coarse image."""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.mask import mask_around, scored_disc
from napari_doublemodel.choose.problem import Problem
from napari_doublemodel.choose.section import Section, section_of
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.grid import Grid, field_of_view
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.averaging import Averaging
from napari_doublemodel.solve.pair import Pair
from napari_doublemodel.solve.solver import Solver
from napari_doublemodel.zoom.coarse import Guess
from napari_doublemodel.zoom.part import Part, part_bytes
from napari_doublemodel.zoom.zoom import Zoom

# The outside follows alpha in doublings, from this many below the usual one. Lower ones would only be slow.
_LOWEST_DOUBLING = -2
# Shares of the object's typical attenuation: above the first a point is matter, and the second is the least data range.
_MATTER = 0.1
_LEAST_RANGE = 0.5


def zoom_of(scan: Scan, settings: Settings, section: Section, *, in_3d: bool) -> Zoom:
    """For a section that has one."""
    assert section.zoom is not None
    whole = section.grid
    # Stripes are solved for in the detector's own pixels, which averaged cutouts do not keep.
    may_average = settings.average_views and not scan.stripes
    return Zoom(scan.geometry, Grid(whole.size, whole.pixel_mm, margin=whole.margin), section.zoom, in_3d, may_average)


class ZoomProblem(Problem):
    """Its misfits count only the rays of the cutouts."""

    def __init__(self, scan: Scan, settings: Settings, section: Section, guess: Guess | None) -> None:
        self._guess = guess
        self._followed: tuple[int, bytes] | None = None
        """The doubling of alpha, and the views left out, that the outside was last solved with."""
        super().__init__(scan, settings, section=section)

    def _lay_out(self, settings: Settings, averaging: Averaging | None) -> tuple[Grid, Averaging, F32]:
        section = self.section
        zoom = zoom_of(self.scan, settings, section, in_3d=self.scan.slab is not None)
        self._require_memory(part_bytes(zoom, section.grid), zoom.shown)
        self._part = part = Part(zoom, section.grid, section.data, self.prior, self._backend, cores(), self._guess)
        return part.grid, replace(zoom.averaging, geometry=part.geometry), part.measured

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [self._part.zoom.note, *self.averaging.notes]
        geometry = self.scan.geometry
        if geometry.binning > 1 and self.shown.pixel_mm < 0.9 * column_mm(geometry):
            notes.append(
                f"The scan's columns are binned by {geometry.binning}, so they hold less detail than this "
                "grid can show. Open the scan for this grid, or use less binning (--bin)."
            )
        return tuple(notes)

    def scored_mask(self) -> Mask:
        coarse = ndimage.gaussian_filter(self._part.coarse_picture(), self._part.zoom.factor)
        mask = mask_around(ndimage.binary_fill_holes(np.abs(coarse) > _MATTER * self.prior.attenuation), self.shown)
        seen = mask & field_of_view(self.scan.geometry, self.shown)
        return seen if seen.any() else scored_disc(self.shown.size)

    def data_range(self, brightest: float) -> float:
        """A zoom into air has no scale of its own."""
        return max(brightest, _LEAST_RANGE * self.prior.attenuation)

    def follow(self, pair: Pair, theta_deg: float, alpha: float, held_out: Mask | None) -> Job[None]:
        """Solve the outside near this alpha, and subtract it. Trials with held-out views share the usual alpha's."""
        part = self._part
        doubling = 0 if held_out is not None else max(round(math.log2(alpha / self.alphas.start)), _LOWEST_DOUBLING)
        left_out = part.left_out_of_coarse(held_out)
        if self._followed == (doubling, left_out.tobytes()):
            return
        self._followed = None  # in case the work is stopped
        for _ in part.coarse.solve(self.alphas.start * 2.0**doubling, left_out):
            yield Progress("Reconstructing the rest of the object on a coarse grid")
        first, second = pair.solvers
        self._count_lost(self._weighted(part.measured, part.subtract_outside(first)))
        part.subtract_outside(second, theta_deg)
        self._followed = doubling, left_out.tobytes()

    def residual(self, solver: Solver) -> F32:
        return self._part.on_detector(super().residual(solver))

    def solver(self, theta_deg: float) -> Solver:
        return self._part.solver(self._part.system(theta_deg, (cores() + 1) // 2), theta_deg)


def make_problem(scan: Scan, settings: Settings, guess: Guess | None = None) -> Problem:
    """That of the whole object or of a zoom, whose outside may start from a `guess`."""
    section = section_of(scan, settings)
    if section.zoom is None:
        return Problem(scan, settings, section=section)
    return ZoomProblem(scan, settings, section, guess)
