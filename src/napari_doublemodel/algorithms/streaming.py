"""Filtered back-projection, and one pass. A task keeps one slab of voxels, and passes all the views through it.

Neither the scan nor the slab's rows are ever in memory whole.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from napari_doublemodel.algorithms.base import Algorithm, Choices, Made, Request, Start, Work
from napari_doublemodel.algorithms.cutting import slabs_with
from napari_doublemodel.algorithms.iterative import spread_probes
from napari_doublemodel.algorithms.patch import on_a_patch, pixels_to_choose_on
from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError, explain
from napari_doublemodel.base.jobs import Job, finish
from napari_doublemodel.base.limits import require_memory
from napari_doublemodel.base.threads import even_parts, in_groups, in_parallel
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.limits import check_alpha
from napari_doublemodel.choose.one_pass_problem import algorithm_warnings, bounds_on, relative_alpha, taper_of
from napari_doublemodel.choose.problem import prior_of
from napari_doublemodel.choose.section import Section, slice_section
from napari_doublemodel.choose.settings import FILTER_LABELS, Settings
from napari_doublemodel.scan.grid import Grid, SlabExtent, SlabGrid
from napari_doublemodel.scan.scan import Scan, Slab
from napari_doublemodel.scan.zoom import is_zoom, whole_grid
from napari_doublemodel.solve.fdk import PASSING_BYTES, BackProjection, back_project_views
from napari_doublemodel.solve.fdk_kernels import CHUNK
from napari_doublemodel.solve.one_pass import (
    MARGIN,
    MOST_ERROR,
    Effort,
    couples_slices,
    regularize_slab,
    regularized_slice,
)
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import REGULARIZERS

# A slab's voxels take at most so many bytes and slices. The deeper it is, the fewer rows are read twice.
_SLAB_BYTES = 2.2e9
_DEEPEST = 8 * CHUNK
# The rows on which alpha is chosen should take no more than this.
_TWIN_ROWS_BYTES = 1.2e9
# The kernel interpolates between rows, and so needs those of this many more slices.
_BEYOND = 2
# In 3D, a slab with a dead row is halved until it is this thin, so that the rest of it can be made.
_THINNEST = 16
# Seconds of one core of a usual laptop, from `benchmarks/everyday.py`.
_READING_S = 1e-8  # to read one pixel of a view
_PIXEL_S = 4e-8  # to prepare and filter one, after binning
_VOXEL_S = 7e-8  # to back-project and write one voxel,
_VOXEL_VIEW_S = 7e-11  # and more for each view
_REGULARIZING_S = 2.4e-7  # for one voxel with TV
_LEARNED_TIMES = 5
_TRIALS = 7  # of alpha


def _margin(request: Request) -> int:
    """The slices beyond each end of a slab that are made with it."""
    return MARGIN if request.settings.algorithm == "one-pass" and request.in_3d else 0


def _around_the_axis(shown: Grid) -> Grid:
    """A centred grid whose corners are as far from the axis as any voxel that is shown. It needs the same rows."""
    return Grid(shown.size + math.ceil(math.sqrt(2) * math.hypot(*shown.center_mm) / shown.pixel_mm), shown.pixel_mm)


def _slab_grid(request: Request, shown: Grid, kept: range) -> SlabGrid:
    """Its core has the margins too."""
    geometry = request.geometry
    if request.in_3d:
        margin = _margin(request)
        core = range(max(0, kept.start - margin), min(geometry.n_slices, kept.stop + margin))
        extent = geometry.slab_grid(_around_the_axis(shown), core, _BEYOND).extent
    else:
        extent = SlabExtent(kept, kept, kept, source_height=0.0, max_slope=0.0)
    return SlabGrid(shown.size, shown.pixel_mm, extent, center_mm=shown.center_mm)


def _cut_into_slabs(request: Request, shown: Grid) -> tuple[range, ...]:
    """The fewest slabs, each of whole chunks. They depend on the scan alone, so any computer makes the same volume."""
    slices = request.slices
    margins = 2 * _margin(request)
    deepest = min(max(int(_SLAB_BYTES / (4 * shown.size**2)) // CHUNK, 1) * CHUNK, _DEEPEST)
    count = math.ceil(len(slices) / (deepest - margins))
    depth = math.ceil((len(slices) / count + margins) / CHUNK) * CHUNK - margins
    return tuple(slices[first : first + depth] for first in range(0, len(slices), depth))


def _task_bytes(request: Request, shown: Grid, slabs: Iterable[range]) -> float:
    depth = math.ceil((max(map(len, slabs)) + 2 * _margin(request)) / CHUNK) * CHUNK
    views_bytes = 8 * math.prod(request.geometry.plane.shape) * depth
    return 4 * shown.size**2 * depth + max(min(views_bytes, PASSING_BYTES), 4 * shown.size**2 * CHUNK)


def _seconds(request: Request, shown: Grid, slabs: Iterable[range], *, with_choice: bool) -> float:
    n_views, n_columns = request.geometry.plane.shape
    settings = request.settings
    regularizing_s = _REGULARIZING_S * (1 if REGULARIZERS[settings.regularizer].is_convex else _LEARNED_TIMES)
    regularizing_s *= settings.algorithm == "one-pass"
    voxel_s = _VOXEL_S + _VOXEL_VIEW_S * n_views + regularizing_s
    extents = [_slab_grid(request, shown, kept).extent for kept in slabs]
    pixel_s = _PIXEL_S + _READING_S * request.geometry.plane.binning * request.geometry.rows_per_slice
    reading_s = pixel_s * n_views * n_columns * sum(len(extent.rows) for extent in extents)
    making_s = voxel_s * shown.size**2 * sum(len(extent.core) for extent in extents)
    twin_voxels = 2 * CHUNK * pixels_to_choose_on(shown) ** 2
    return reading_s + making_s + with_choice * _TRIALS * regularizing_s * twin_voxels


def least_bytes(request: Request) -> float:
    """The slabs do not depend on the data."""
    shown = grid_for(request.geometry.plane, request.settings)
    return _task_bytes(request, shown, _cut_into_slabs(request, shown))


def rough_seconds(request: Request) -> float:
    """Nor does the time."""
    shown = grid_for(request.geometry.plane, request.settings)
    return _seconds(request, shown, _cut_into_slabs(request, shown), with_choice=request.settings.alpha is None)


@dataclass(frozen=True, eq=False, kw_only=True)
class Streaming(Algorithm):
    """One task runs at a time, on all the cores."""

    prior: Prior | None
    """None for filtered back-projection."""
    section: Section
    like: Scan
    """The twins get a scan that is like this one, but for its data."""
    shows_twins: bool = True
    streams: bool = True
    most_error: float = MOST_ERROR

    def describe(self, alpha: float) -> str:
        if self.prior is None:
            name = "FDK" if self.request.in_3d and self.request.geometry.cone else "FBP"
            return f"by filtered back-projection ({name}) with the filter {FILTER_LABELS[self.request.settings.filter]}"
        return f"in one pass, {super().describe(alpha)}"

    def task_bytes(self) -> float:
        return _task_bytes(self.request, self.shown, self.choices.slabs)

    def tasks_at_once(self) -> int:
        size = self.shown.size
        require_memory(self.task_bytes(), f"One slab of a {size} x {size} volume", "Use a smaller grid (--size).")
        return 1

    def batches(self, missing: Sequence[int]) -> list[Sequence[int]]:
        return list(slabs_with(self.choices.slabs, missing, (self.request.slices.start + self.request.slices.stop) / 2))

    def rows_for(self, slices: range) -> range:
        return _slab_grid(self.request, self.shown, slices).extent.rows

    def seconds(self, missing: Sequence[int], *, with_choice: bool) -> float:
        return _seconds(self.request, self.shown, slabs_with(self.choices.slabs, missing), with_choice=with_choice)

    def _twins_in_3d(self) -> tuple[Settings, SlabGrid]:
        """Far from the central plane, a thin slab has many rows. Their number grows with its distance from the axis."""
        geometry = self.request.geometry
        plane = geometry.plane
        row = self.probe_rows[0]
        affordable_mm = _TWIN_ROWS_BYTES / (4 * math.prod(plane.shape)) * self.shown.pixel_mm
        slope = math.tan(math.radians(geometry.cone_angle_deg(row)))
        settings = on_a_patch(self.like, self.shown, self.request.settings, affordable_mm / max(2 * slope, 1e-9))
        patch = grid_for(plane, settings)
        extent = geometry.slab_grid(_around_the_axis(patch), geometry.twin_core(row)).extent
        whole = self.section.grid if settings is self.request.settings else whole_grid(plane, patch)
        return settings, SlabGrid(**vars(whole), extent=extent)

    def probe_rows_needed(self) -> range:
        if self.request.in_3d and self.probe_rows:
            return self._twins_in_3d()[1].extent.rows
        return super().probe_rows_needed()

    def twin_scan(self, row: int, work: Work) -> tuple[Scan, Settings]:
        if not self.request.in_3d:
            scan = replace(self.like, sinogram=work.rows(range(row, row + 1))[..., 0])
            return scan, on_a_patch(scan, self.shown, self.request.settings)
        settings, grid = self._twins_in_3d()
        slab = Slab(work.rows(grid.extent.rows), grid, self.request.geometry.slice_at(row))
        return replace(self.like, sinogram=slab.sinogram, slab=slab), settings

    def run(self, batch: Sequence[int], alpha: float, work: Work) -> Iterator[Made]:
        kept = range(batch[0], batch[-1] + 1)
        grid = _slab_grid(self.request, self.shown, kept)
        try:
            read = work.views_of(grid.extent.rows)
        except InputError as error:  # one damaged row must not cost the whole slab
            if len(kept) <= (_THINNEST if self.request.in_3d else 1):
                yield from (Made(number, explain(error)) for number in kept)
            else:
                for half in even_parts(kept, 2):
                    yield from self.run(half, alpha, work)
            return
        share = 1.0 if self.prior is None else 0.5
        passing = back_project_views(
            read, self.request.geometry.plane, grid, taper_of(self.request.settings), work.threads
        )
        voxels = finish(passing, lambda done: work.report(batch, share * done))
        slices = zip(grid.extent.core, self._slices(voxels, batch, alpha, work), strict=True)
        for number, (image, effort) in slices:
            if number in kept:
                yield Made(number, image, {"alpha": alpha, **effort._asdict()} if alpha else {})

    def _slices(
        self, voxels: BackProjection, batch: Sequence[int], alpha: float, work: Work
    ) -> Iterator[tuple[F32, Effort]]:
        if (prior := self.prior) is None:
            yield from ((image, Effort()) for image in voxels.slices())
            return
        plane = self.request.geometry.plane
        relative = relative_alpha(alpha, plane, self.shown, prior)
        bounds = bounds_on(self.section, plane, prior)
        if self.request.in_3d and couples_slices(prior):
            solving = regularize_slab(voxels, relative, prior, bounds, self.most_error, work.threads)
            effort = finish(solving, lambda done: work.report(batch, (1 + done) / 2))
            yield from ((image, effort) for image in voxels.slices())
            return
        for images in in_groups(voxels.slices(), work.threads):
            calls = [partial(regularized_slice, image, relative, prior, bounds, self.most_error) for image in images]
            yield from in_parallel(calls)


def begin(request: Request, start: Start) -> Job[Algorithm]:
    """For slices or a cone, and for the whole object or a zoom."""
    yield from ()
    settings = request.settings
    scan = start.scan
    plane = scan.geometry
    shown = grid_for(plane, settings)
    section = slice_section(scan, shown, zoomed=is_zoom(plane, shown, request.support))
    prior = None
    probe_rows: tuple[int, ...] = ()
    if settings.algorithm == "one-pass":
        prior = prior_of(scan, settings, section)
        check_alpha(settings.alpha, alpha_unit(plane, shown, prior))
        probe_rows = (start.row,) if request.in_3d else spread_probes(start.object_rows)
        # One bound serves every slice.
        request = replace(request, settings=settings.replace(max_attenuation=prior.max_attenuation))
    choices = Choices(
        zoom=None if section.zoom is None else shown.center_mm,
        slabs=start.begun.slabs if start.begun else _cut_into_slabs(request, shown),
        max_attenuation=None if prior is None else prior.max_attenuation,
    )
    return Streaming(
        request=request,
        shown=shown,
        choices=choices,
        probe_rows=probe_rows,
        warnings=algorithm_warnings(settings, plane, shown),
        prior=prior,
        section=section,
        like=scan,
    )
