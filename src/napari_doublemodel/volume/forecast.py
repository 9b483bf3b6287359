"""About how long a volume will take on this computer, and how much disk it needs.

The constants were set from the volumes of `benchmarks/dense.py`, `cone.py` and `volume.py`.
"""

import math
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from timeit import repeat

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Notice, finish
from napari_doublemodel.base.lanes import padded
from napari_doublemodel.base.threads import cores
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.geometry import Geometry, select_views
from napari_doublemodel.scan.grid import Grid, SlabGrid
from napari_doublemodel.volume.plan import Plan, Workload

# The iterations of one solve, with its coarse start.
_SOLVE_ITERATIONS = 26
# Those of both twins while alpha is chosen.
_CHOICE_ITERATIONS = 150
# The rest of an iteration takes about as long as projecting this many more views. As many are timed.
_REST_VIEWS = 60
# Preparing a ray takes about as long as projecting it through this many voxels.
_PREPARING_VOXELS = 1000


def duration(seconds: float) -> str:
    """A time in words, in a fitting unit."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{math.ceil(n_bytes / 1e6)} MB"


def _view_s(plan: Plan, geometry: Geometry, grid: Grid) -> float:
    """The time to project one view of one slice, there and back, on one core."""
    n_views = geometry.shape[0]
    geometry = select_views(geometry, np.arange(0, n_views, math.ceil(n_views / _REST_VIEWS)))
    projector = make_projector(plan.settings.backend, geometry, grid, stacked=True)
    # Either way the vectors are full: a slab pads its slices, and single slices go four at a time.
    n_images, n_slices = (1, padded(grid.shape[2])) if isinstance(grid, SlabGrid) else (LANES, LANES)
    data = [np.ones(grid.data_shape(geometry), np.float32) for _ in range(n_images)]
    # The first pair may have to compile.
    pair_s = min(repeat(lambda: projector.forward(projector.back(data)), number=1, repeat=2))
    return pair_s / geometry.shape[0] / n_slices


def _staging_s(plan: Plan, n_views: int) -> float:
    if not n_views:
        return 0.0
    preparation = plan.preparation
    timed = preparation.views[1:3]
    began = time.perf_counter()
    with suppress(InputError):  # that is for the work itself to report
        finish(preparation.reader.read(timed, preparation.bins(plan.staged)))
    return (time.perf_counter() - began) * n_views / timed.size


def _seconds(plan: Plan, work: Workload, unstaged_views: int) -> float:
    view_s = _view_s(plan, work.geometry, work.typical_grid)
    iteration_s = view_s * (work.geometry.shape[0] + _REST_VIEWS)
    iterations = _SOLVE_ITERATIONS * work.slices_to_solve + _CHOICE_ITERATIONS * work.slices_to_choose_on
    preparing_s = (
        view_s * plan.preparation.views.size * work.slices_to_solve * _PREPARING_VOXELS / work.typical_grid.size
    )
    return (iteration_s * iterations + preparing_s + _staging_s(plan, unstaged_views)) / cores()


def forecast(plan: Plan, missing: Sequence[int], *, here: bool) -> Notice:
    """Of the `missing` slices. `here` is False where Dask workers elsewhere do the work."""
    preparation = plan.preparation
    work = plan.workload(missing)
    files = plan.staged_files() if plan.staged else {}
    unstaged_views = sum(len(views) for path, views in files.items() if not path.exists())
    staged_bytes = 4 * unstaged_views * len(plan.staged) * (len(preparation.reader.columns) // preparation.read_binning)
    volume_bytes = 4 * len(missing) * plan.shown.size**2 * 8 / 7  # the coarser levels add a seventh
    needed = staged_bytes + volume_bytes + work.disk_bytes

    where = "" if here else " on this computer alone"
    time_needed = duration(_seconds(plan, work, unstaged_views))
    text = f"This volume will take roughly {time_needed}{where}, and up to {_size(needed)} of disk."
    if (free := shutil.disk_usage(plan.store.path).free) < needed:
        text += f" Only {_size(free)} is free: if the disk fills, make room and resume."
    return Notice(text)
