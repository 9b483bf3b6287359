"""How much a solver keeps in memory. Memory is what limits a slab, so it keeps less than a slice does."""

import math
from dataclasses import dataclass

from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, SlabGrid


@dataclass(frozen=True)
class MemoryPolicy:
    """What a solver keeps, and what that takes. The bytes were counted from its arrays and its projector's."""

    anderson_states: int
    """The states that Anderson acceleration mixes."""
    mixes_prox_dual: bool
    """Whether those hold the regularizer's own state, which is only a warm start for its proximal map."""
    kept_solutions: int
    """Converged states that are kept to start other alphas from."""
    bytes_per_pixel: int
    bytes_per_ray: int
    bytes_per_column: int = 0
    """For each column of each view, however many rows it has."""


_POLICIES = {
    Grid: MemoryPolicy(
        anderson_states=8, mixes_prox_dual=True, kept_solutions=4, bytes_per_pixel=230, bytes_per_ray=200
    ),
    SlabGrid: MemoryPolicy(
        anderson_states=3,
        mixes_prox_dual=False,
        kept_solutions=2,
        bytes_per_pixel=62,
        bytes_per_ray=88,
        bytes_per_column=150,
    ),
}


def memory_policy(grid: Grid) -> MemoryPolicy:
    """The policy for a slice or for a slab."""
    return _POLICIES[type(grid)]


def solver_bytes(geometry: Geometry, grid: Grid) -> int:
    """About the most memory that one solver and its projector take."""
    policy = memory_policy(grid)
    return (
        policy.bytes_per_pixel * math.prod(grid.shape)
        + policy.bytes_per_ray * math.prod(grid.data_shape(geometry))
        + policy.bytes_per_column * math.prod(geometry.shape)
    )
