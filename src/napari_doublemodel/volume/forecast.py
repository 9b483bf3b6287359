"""About how long a volume will take on this computer, and how much disk it needs."""

import math
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Notice, finish
from napari_doublemodel.base.threads import cores
from napari_doublemodel.volume.plan import Plan


def duration(seconds: float) -> str:
    """A time in words, in a fitting unit."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _size(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{math.ceil(n_bytes / 1e6)} MB"


def _staging_s(plan: Plan, n_views: int) -> float:
    if not n_views:
        return 0.0
    preparation = plan.preparation
    timed = preparation.views[1:3]
    began = time.perf_counter()
    with suppress(InputError):  # that is for the work itself to report
        finish(preparation.reader.read(timed, preparation.bins(plan.supply.staged)))
    return (time.perf_counter() - began) * n_views / timed.size


def _disk_bytes(plan: Plan, missing: Sequence[int], unstaged_views: int) -> float:
    preparation = plan.preparation
    staged = unstaged_views * len(plan.supply.staged) * (len(preparation.reader.columns) // preparation.read_binning)
    kept_row = plan.algorithm.condense(np.zeros(plan.geometry.plane.shape, np.float32)).size
    kept = kept_row * sum(map(len, plan.blocks_to_keep(missing)))
    # The coarser levels add a seventh, and a preview as much again.
    voxels = len(missing) * plan.algorithm.shown.size**2 * (8 / 7 + plan.algorithm.keeps_rows)
    return 4 * (staged + kept + voxels)


def forecast(plan: Plan, missing: Sequence[int], *, here: bool) -> Notice:
    """Of the `missing` slices. `here` is False where Dask workers elsewhere do the work."""
    unstaged_views = sum(len(views) for path, views in plan.supply.staged_files().items() if not path.exists())
    needed = _disk_bytes(plan, missing, unstaged_views)
    solving_s = plan.algorithm.seconds(missing, with_choice=plan.store.record().alpha is None)
    where = "" if here else " on this computer alone"
    time_needed = duration((solving_s + _staging_s(plan, unstaged_views)) / cores())
    text = f"This volume will take roughly {time_needed}{where}, and up to {_size(needed)} of disk."
    if (free := shutil.disk_usage(plan.store.path).free) < needed:
        text += f" Only {_size(free)} is free: if the disk fills, make room and resume."
    return Notice(text)
