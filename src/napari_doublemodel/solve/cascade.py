"""A cold start from coarser grids.

Broad shapes, and the part of the data that no image explains, are slow to settle on a fine grid and cheap to find on
a coarse one.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import unbinned
from napari_doublemodel.scan.grid import resample_mask
from napari_doublemodel.solve.interpolation import binned_columns
from napari_doublemodel.solve.material import Material
from napari_doublemodel.solve.regularizers.one_material import slope_of_well
from napari_doublemodel.solve.shape import find_shape
from napari_doublemodel.solve.solver import Solver, iterate
from napari_doublemodel.solve.system import System

# No grid is coarser than this.
_LEAST_PX = 56
# Nor is any detector.
_LEAST_COLUMNS = 32
# A coarse solve ends at this error, which is below its difference from the fine one.
_COARSE_ERROR = 0.01
# It ends after this many of its `decay_iterations` in any case.
_COARSE_DECAYS = 8
# Six halvings take the largest grid to the least.
_MOST_HALVINGS = 6


def _coarser(solver: Solver, factor: int) -> Solver:
    """A solver for the same views with pixels and detector columns that are `factor` times as wide."""
    projector = solver.objective.system.projector
    threads = solver.objective.system.threads
    grid = projector.grid.resized(math.ceil(projector.grid.size / factor))
    geometry = replace(unbinned(projector.geometry), binning=factor)

    system = System(make_projector("numba", geometry, grid, threads=threads), threads)
    prior = replace(solver.objective.prior, support=resample_mask(solver.objective.bounds.inside > 0, grid.size))
    if grid.is_zoom:
        prior = replace(prior, stripes=0.0)  # its columns are not the detector's
    coarse = Solver(system, binned_columns(solver.objective.measured, factor), prior)
    if solver.objective.outside is not None:
        coarse.subtract(binned_columns(solver.objective.outside, factor))
    coarse.leave_out(solver.objective.left_out)
    return coarse


def _factors(solver: Solver) -> list[int]:
    """How much coarser each grid is, from the coarsest on."""
    projector = solver.objective.system.projector
    most = min(projector.grid.size // _LEAST_PX, projector.geometry.shape[1] // _LEAST_COLUMNS)
    # Where everything is slow, as on a short arc, each halving pays; otherwise every other one does.
    ratio = 2 if solver.steps.is_slow or most < 4 else 4
    return [ratio**k for k in range(_MOST_HALVINGS, 0, -1) if ratio**k <= most]


def _start_from_shape(solver: Solver, alpha: float, material: Material) -> Iterator[None]:
    """The shape is found once, from all the views. Held-out views then judge only the alpha."""
    objective = solver.objective
    if objective.slope is not None:
        solver.start(alpha)
        return
    inside = objective.bounds.inside > 0
    from_blobs = objective.prior.starts_from_blobs
    shape = yield from find_shape(
        objective.measured, objective.geometry, objective.grid, inside, material, from_blobs=from_blobs
    )
    objective.slope = slope_of_well(shape)
    solver.start(alpha, solver.state_from_image(shape * np.float32(material.attenuation)))


def start_cold(solver: Solver, alpha: float) -> Iterator[None]:
    """Aim the solver at `alpha`, whatever it has done before. Yields after each coarse iteration."""
    if (material := solver.objective.prior.material) is not None:
        yield from _start_from_shape(solver, alpha, material)
        return
    previous = None
    for factor in _factors(solver):
        coarse = _coarser(solver, factor)
        # Binning divides the data term by the factor, and each derivative in the penalty divides its sum by it.
        coarse_alpha = alpha * factor ** (1 - solver.objective.prior.regularizer.derivatives)
        coarse.start(coarse_alpha, None if previous is None else coarse.state_from_coarse(previous))
        while not coarse.is_done(_COARSE_ERROR, round(_COARSE_DECAYS * coarse.steps.decay_iterations)):
            iterate([coarse])
            yield
        previous = coarse
    if previous is None:
        solver.now.state.fill(0)
        solver.start(alpha)
    else:
        solver.start(alpha, solver.state_from_coarse(previous))
