"""About how long a volume will take on this computer, and how much disk it needs."""

import math
import shutil
import time
from contextlib import suppress
from timeit import repeat

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Notice, finish
from napari_doublemodel.base.lanes import padded
from napari_doublemodel.base.threads import cores
from napari_doublemodel.prepare.scans import twin_grid
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.geometry import Grid, data_shape, some_views
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.slabs import slab_grid

# In iterations, with their coarse starts: a solve, and the choice of alpha by both twins.
_SOLVE = 26
_CHOICE = 150
# The rest of an iteration takes about as long as projecting this many more views. As many are timed.
_REST_VIEWS = 60
# Preparing a ray takes about as long as projecting it through this many voxels.
_PREPARING_VOXELS = 1000


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{math.ceil(n_bytes / 1e6)} MB"


def _depth(grid: Grid) -> int:
    return padded(len(grid.heights.slices)) if grid.heights else LANES


def _view_s(plan: Plan, grid: Grid) -> float:
    """The time to project one view of one slice, there and back, on one core."""
    views = plan.averaging.geometry.shape[0]
    geometry = some_views(plan.averaging.geometry, np.arange(0, views, -(-views // _REST_VIEWS)))
    projector = make_projector(plan.settings.backend, geometry, grid, stacked=True)
    data = [np.ones(data_shape(geometry, grid), np.float32)] * (1 if grid.heights else LANES)
    # The first pair may have to compile.
    pair_s = min(repeat(lambda: projector.forward(projector.back(data)), number=1, repeat=2))
    return pair_s / geometry.shape[0] / _depth(grid)


def _reading_s(plan: Plan, rows: range) -> float:
    ready = plan.ready
    some = plan.ready.views[1:3]
    began = time.perf_counter()
    with suppress(InputError):  # that is for the work itself to report
        finish(ready.source.read(some, ready.bins(rows)))
    return (time.perf_counter() - began) * ready.views.size / some.size


def _seconds(plan: Plan, missing: list[int], unstaged: float, choosing: bool) -> float:
    ready = plan.ready
    lacking = set(missing)
    if plan.slabs:
        twins = twin_grid(ready, plan.grid, plan.probes[0])[0]
        slices = sum(_depth(slab_grid(*plan.extent, core)) for core in plan.slabs if lacking.intersection(core))
        chosen = _depth(twins) * choosing
    else:
        twins = plan.grid
        slices = len(lacking - plan.own_alpha)
        chosen = len(plan.probes) * choosing + len(lacking & plan.own_alpha)
    view_s = _view_s(plan, twins)
    solving_s = view_s * (plan.averaging.geometry.shape[0] + _REST_VIEWS) * (_SOLVE * slices + _CHOICE * chosen)
    preparing_s = view_s * ready.views.size * slices * _PREPARING_VOXELS / plan.grid.size
    return (solving_s + preparing_s + (unstaged and unstaged * _reading_s(plan, plan.staged))) / cores()


def forecast(plan: Plan, missing: list[int], *, choosing: bool, here: bool) -> Notice:
    """Of the `missing` slices. `here` is False where Dask workers elsewhere do the work."""
    ready = plan.ready
    files = plan.staged_files() if plan.staged else {}
    unstaged = sum(len(views) for path, views in files.items() if not path.exists()) / ready.views.size
    columns = len(ready.source.columns) // ready.bins(plan.staged).width
    scratch = 4 * unstaged * ready.views.size * columns * len(plan.staged)
    # The coarser levels add a seventh, and FDK is a volume of its own.
    needed = scratch + 4 * len(missing) * plan.grid.shown.size**2 * (8 / 7 + bool(plan.slabs))
    free = shutil.disk_usage(plan.store.path).free
    where = "" if here else " on this computer alone"
    short = f" Only {_size(free)} is free: if the disk fills, make room and resume." * (free < needed)
    taking = duration(_seconds(plan, missing, unstaged, choosing))
    return Notice(f"This volume will take roughly {taking}{where}, and up to {_size(needed)} of disk.{short}")
