"""Setting the iterative solver up for a volume: its subject, its views and its slabs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from napari_doublemodel.algorithms.base import Algorithm, Choices, Request, Start
from napari_doublemodel.algorithms.by_slabs import BySlabs
from napari_doublemodel.algorithms.by_slices import BySlices
from napari_doublemodel.algorithms.cost import usual_seconds
from napari_doublemodel.algorithms.cutting import SlabBytes, cut_into_slabs, thinnest_bytes
from napari_doublemodel.algorithms.subject import Subject, WholeObject, ZoomedPart
from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.base.lanes import WIDTH, padded
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.limits import check_alpha, grid_warnings
from napari_doublemodel.choose.one_material import FINDING_THE_MATERIAL, material_note
from napari_doublemodel.choose.one_pass_problem import algorithm_warnings
from napari_doublemodel.choose.problem import averaging_step_deg, prior_of
from napari_doublemodel.choose.section import slice_section
from napari_doublemodel.choose.settings import is_one_material
from napari_doublemodel.choose.zoom_problem import zoom_of
from napari_doublemodel.projectors import require_backend
from napari_doublemodel.scan.geometry import Geometry, column_mm
from napari_doublemodel.scan.grid import Grid, with_margin
from napari_doublemodel.scan.older import OUTSIDE_IGNORED
from napari_doublemodel.scan.zoom import is_zoom, whole_grid
from napari_doublemodel.solve.averaging import averaging_at_step, fewest_views
from napari_doublemodel.solve.memory import solver_bytes
from napari_doublemodel.solve.prior import Prior, alpha_unit
from napari_doublemodel.solve.regularizers import RETIRED
from napari_doublemodel.zoom.part import part_bytes
from napari_doublemodel.zoom.zoom import Zoom

# Slice by slice, alpha is chosen on this many rows.
_PROBES = 5
# For a rough time, all slabs are taken to be like one of so many slices, a quarter of the way down.
_USUAL_CORE = 48
# A slab's error is judged against at least this share of a well-filled slice's root mean square.
_NORM_FLOOR = 0.6
_NOT_CHECKED = (
    "With a fixed alpha, a volume has no twins. So nothing has checked that the sample is one material, or that the "
    "data decide its shape. Reconstruct one slice to check both."
)


def spread_probes(object_rows: Sequence[int], count: int = _PROBES) -> tuple[int, ...]:
    """The rows on which to choose alpha: the middles of equal parts of the object."""
    return tuple(sorted({object_rows[(2 * k + 1) * len(object_rows) // (2 * count)] for k in range(count)}))


def _at_best(request: Request) -> tuple[Geometry, Grid, SlabBytes]:
    """The views after the most averaging that any data would allow, the grid that is shown, and a task's memory."""
    plane = request.geometry.plane
    # In a half acquisition the field is wider than is known yet, so no centre is refused here.
    shown = replace(grid_for(plane, request.settings), center_mm=(0.0, 0.0))
    is_part = is_zoom(plane, shown, request.support)
    zoom = Zoom(plane, whole_grid(plane, shown), shown, request.in_3d, True) if is_part else None
    solved = fewest_views(plane, shown) if request.settings.average_views else plane

    def bytes_of(core: range) -> int:
        grid = shown if zoom is None else zoom.whole
        grid = request.geometry.slab_grid(grid, core) if request.in_3d else grid
        return solver_bytes(solved, grid) if zoom is None else part_bytes(zoom, grid)

    return solved, shown, bytes_of


def least_bytes(request: Request) -> float:
    """Refuses a projector that cannot do the work."""
    require_backend(request.settings.backend, in_3d=request.in_3d)
    return thinnest_bytes(_at_best(request)[2], request.slices)


def rough_seconds(request: Request) -> float:
    """A slab is solved with its margins, and alpha is chosen on one vector of slices."""
    solved, shown, _ = _at_best(request)
    n_to_solve, n_to_choose_on = len(request.slices), _PROBES
    if request.in_3d:
        usual_core = request.slices[len(request.slices) // 4 :][:_USUAL_CORE]
        depth = padded(request.geometry.slab_grid(shown, usual_core).shape[2])
        n_to_solve, n_to_choose_on = round(n_to_solve * depth / len(usual_core)), WIDTH
    n_to_choose_on *= request.settings.alpha is None
    return usual_seconds(request, solved.shape[0], shown.size, n_to_solve, n_to_choose_on)


def volume_step_deg(request: Request, start: Start) -> Job[float | None]:
    """The step that the views are averaged to.

    A sample may be finer above or below the deciding row, so two more must agree.
    """
    plane = request.geometry.plane
    grid = with_margin(plane, grid_for(plane, request.settings))
    step_deg = averaging_step_deg(start.scan.sinogram, plane, grid, request.settings)
    for index in {request.geometry.slice_at(start.object_rows[k * len(start.object_rows) // 4]) for k in (1, 3)}:
        if step_deg is None:
            break
        with suppress(InputError):  # that row will fail in its turn, and say why
            both = np.dstack([start.scan.sinogram, (yield from start.read(range(index, index + 1)))])
            other_deg = averaging_step_deg(both, plane, grid, request.settings)
            step_deg = other_deg and min(step_deg, other_deg)
    return step_deg


def with_norm_floor(prior: Prior, sinogram: Array, geometry: Geometry, grid: Grid) -> Prior:
    """A slab of air need not be solved more finely than the object beside it, which the sinogram shows."""
    mass = float(np.maximum(sinogram, 0).sum(axis=1).mean()) * column_mm(geometry)
    filled_share = mass / prior.attenuation / (grid.size * grid.pixel_mm) ** 2
    return replace(prior, norm_floor=max(prior.norm_floor, _NORM_FLOOR * filled_share**0.5))


def begin(request: Request, start: Start) -> Job[Algorithm]:
    """Slices or slabs, of the whole object or of a zoom."""
    scan = start.scan
    plane = scan.geometry
    settings = request.settings
    begun = start.begun
    shown = grid_for(plane, settings)
    is_narrow = is_zoom(plane, shown, request.support)
    section = slice_section(scan, shown, zoomed=is_narrow and (begun is None or begun.zoom is not None))
    if is_one_material(settings):
        yield FINDING_THE_MATERIAL
        if begun is not None:
            settings = settings.replace(max_attenuation=begun.max_attenuation)
    prior = prior_of(scan, settings, section)
    check_alpha(settings.alpha, alpha_unit(plane, shown, prior))
    warnings = grid_warnings(plane, shown, prior) + [OUTSIDE_IGNORED] * (is_narrow and section.zoom is None)
    warnings += algorithm_warnings(settings, plane, shown)
    if prior.material is not None and settings.alpha is not None:
        warnings.append(_NOT_CHECKED)
    if begun is not None and begun.retired_regularizer is not None:
        prior = replace(prior, regularizer=RETIRED[begun.retired_regularizer])
    if request.in_3d:
        prior = with_norm_floor(prior, scan.sinogram, plane, section.grid)

    subject: Subject
    if section.zoom is None:
        step_deg = begun.averaged_step_deg if begun else (yield from volume_step_deg(request, start))
        averaging = averaging_at_step(plane, step_deg)
        subject = WholeObject(
            section.grid, averaging, replace(prior, views_each=averaging.views_each), settings.backend
        )
        notes = averaging.notes
    else:
        zoom = zoom_of(scan, settings, section, in_3d=request.in_3d)
        subject = ZoomedPart(zoom, request.geometry, prior, settings.backend, start.earlier)
        notes = (zoom.note, *zoom.averaging.notes)

    if prior.material is not None:
        notes = (*notes, material_note(prior.material, scan))

    # One bound serves every slice.
    request = replace(request, settings=settings.replace(max_attenuation=prior.max_attenuation))
    zoom_center_mm = None if section.zoom is None else shown.center_mm
    choices = Choices(zoom_center_mm, (), subject.averaging.step_deg, prior.max_attenuation)
    algorithm = _in_slabs if request.in_3d else _in_slices
    return replace(algorithm(request, start, shown, choices, subject), notes=notes, warnings=warnings)


def _in_slices(request: Request, start: Start, shown: Grid, choices: Choices, subject: Subject) -> Algorithm:
    return BySlices(
        request=request,
        shown=shown,
        choices=choices,
        probe_rows=spread_probes(start.object_rows),
        subject=subject,
        like=start.scan,
        own_alpha=frozenset(start.object_rows if request.per_slice else ()),
    )


def _in_slabs(request: Request, start: Start, shown: Grid, choices: Choices, subject: Subject) -> Algorithm:
    uncut = BySlabs(
        request=request, shown=shown, choices=choices, probe_rows=(start.row,), subject=subject, like=start.scan
    )
    slabs = start.begun.slabs if start.begun else tuple(cut_into_slabs(uncut.slab_bytes, request.slices))
    return replace(uncut, choices=replace(choices, slabs=slabs))
