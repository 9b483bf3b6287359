"""The system matrix A, whose entries are the length of each ray in each pixel, in mm."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Protocol

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid


class Projector(Protocol):
    """A and its transpose, for one or more slices or slabs. One thread at a time may call it."""

    geometry: Geometry
    grid: Grid
    step_margin: float
    """The share of the largest stable step that a solver may take."""
    cost: float
    """Roughly how long a projection takes, relative to the numba back end."""

    def forward(self, images: Sequence[F32]) -> list[F32]:
        """A x for each image of the grid's `shape`: line integrals, where x is attenuation per mm."""

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        """The back-projection Aᵀ y for each array of the grid's `data_shape`."""


def why_unavailable(backend: str) -> str | None:
    """The reason why a back end cannot be used here, or None if it can."""
    if backend == "numba":
        return None
    if find_spec("astra") is None:
        return "ASTRA is not installed"
    try:
        from napari_doublemodel.projectors.astra_backend import why_no_cuda
    except (ImportError, OSError) as error:
        return f"ASTRA does not load ({error})"
    return why_no_cuda() if backend == "astra-cuda" else None


def require_backend(backend: str, *, in_3d: bool) -> None:
    """Refuse a back end that cannot do the work on this computer."""
    reason = "it does single slices only" if in_3d and backend != "numba" else why_unavailable(backend)
    if reason:
        raise InputError(f"The {backend} projector cannot be used: {reason}. Use the numba projector.")


def make_projector(
    backend: str, geometry: Geometry, grid: Grid, *, threads: int = 1, stacked: bool = False
) -> Projector:
    """A projector; `stacked` says that it will mostly be given several slices at once."""
    from napari_doublemodel.projectors.mirror import oriented

    return oriented(_of_backend(backend, geometry, grid, threads, stacked))


def _of_backend(backend: str, geometry: Geometry, grid: Grid, threads: int, stacked: bool) -> Projector:
    require_backend(backend, in_3d=grid.in_3d)
    if grid.in_3d:
        from napari_doublemodel.projectors.cone import ConeProjector

        return ConeProjector(geometry, grid, threads)
    if backend == "numba":
        from napari_doublemodel.projectors.numba_backend import numba_projector

        return numba_projector(geometry, grid, threads, stacked)
    from napari_doublemodel.projectors.astra_backend import AstraProjector

    return AstraProjector(geometry, grid, cuda=backend == "astra-cuda")
