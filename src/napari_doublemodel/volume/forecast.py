"""About how long a volume will take on this computer, and how much disk it needs."""

import math
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_doublemodel.algorithms import family_of
from napari_doublemodel.algorithms.base import Request
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Notice, finish
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.settings import is_iterative
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.volume.plan import Plan

# Python, its libraries, and the views that are kept from the checks.
_PROGRAM_BYTES = 9e8
# The checks, and the search for the axis and its tilt, come before any algorithm.
_CHECKING_S = 8


def duration(seconds: float) -> str:
    """A time in words, in a fitting unit."""
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def amount(n_bytes: float) -> str:
    """Of memory or disk, in words."""
    return f"{n_bytes / 1e9:.1f} GB" if n_bytes >= 1e9 else f"{math.ceil(n_bytes / 1e6)} MB"


class Forecast(NamedTuple):
    """What a result takes on this computer."""

    shape: tuple[int, ...]
    """[z, y, x]."""
    seconds: float
    memory_bytes: float
    disk_bytes: float

    def of_stack(self, raw: RawScan) -> "Forecast":
        """For all the parts of a stacked scan, if this is for one. They are kept beside what is joined from them."""
        n_parts = len(raw.parts)
        if not n_parts:
            return self
        n_slices = round(self.shape[0] * (1 + raw.stack_heights))
        disk_bytes = n_parts * self.disk_bytes + 4 * n_slices * math.prod(self.shape[1:]) * 8 / 7
        return Forecast((n_slices, *self.shape[1:]), 1.1 * n_parts * self.seconds, self.memory_bytes, disk_bytes)

    @property
    def size_text(self) -> str:
        """The width, the depth and the height."""
        return " x ".join(map(str, self.shape[::-1]))

    @property
    def sentence(self) -> str:
        """All of it."""
        return (
            f"The result will have {self.size_text} voxels. It will take roughly {duration(self.seconds)}, about "
            f"{amount(self.memory_bytes)} of memory, and up to {amount(self.disk_bytes)} of disk."
        )


def _staging_s(plan: Plan, n_views: int) -> float:
    if not n_views:
        return 0.0
    preparation = plan.preparation
    timed = preparation.views[1:3]
    began = time.perf_counter()
    with suppress(InputError):  # that is for the work itself to report
        finish(preparation.reader.read(timed, preparation.bins(plan.supply.staged)))
    return (time.perf_counter() - began) * n_views / timed.size


def _volume_bytes(n_slices: int, shown: Grid, has_preview: bool) -> float:
    """The coarser levels add a seventh, and a preview as much again."""
    return 4 * n_slices * shown.size**2 * (8 / 7 + has_preview)


def _disk_bytes(plan: Plan, missing: Sequence[int], unstaged_views: int) -> float:
    preparation = plan.preparation
    staged = unstaged_views * len(plan.supply.staged) * (len(preparation.reader.columns) // preparation.read_binning)
    kept_row = plan.algorithm.condense(np.zeros(plan.geometry.plane.shape, np.float32)).size
    kept = kept_row * sum(map(len, plan.blocks_to_keep(missing)))
    return 4 * (staged + kept) + _volume_bytes(len(missing), plan.algorithm.shown, plan.algorithm.keeps_rows)


def forecast_of(plan: Plan, missing: Sequence[int], *, with_choice: bool) -> Forecast:
    """For the `missing` slices."""
    algorithm = plan.algorithm
    unstaged_views = sum(len(views) for path, views in plan.supply.staged_files().items() if not path.exists())
    return Forecast(
        (len(plan.slices), *algorithm.shown.shape),
        (algorithm.seconds(missing, with_choice=with_choice) + _staging_s(plan, unstaged_views)) / cores(),
        _PROGRAM_BYTES + algorithm.task_bytes() * algorithm.tasks_at_once(),
        _disk_bytes(plan, missing, unstaged_views),
    )


def rough_forecast(request: Request) -> Forecast:
    """From the geometry alone. It comes at once, and may be wrong by a factor of two."""
    settings = request.settings
    family = family_of(settings)
    shown = grid_for(request.geometry.plane, settings)
    return Forecast(
        (len(request.slices), *shown.shape),
        _CHECKING_S + family.rough_seconds(request) / cores(),
        _PROGRAM_BYTES + family.least_bytes(request),
        _volume_bytes(len(request.slices), shown, request.in_3d and is_iterative(settings)),
    )


def lack_of_disk(needed_bytes: float, out: Path) -> str:
    """A sentence to add, if the output's disk is too full."""
    free = shutil.disk_usage(next(folder for folder in (out, *out.parents) if folder.exists())).free
    return f" Only {amount(free)} is free: if the disk fills, make room and resume." if free < needed_bytes else ""


@dataclass(frozen=True)
class Announcement(Notice):
    """What a volume will take."""

    of_disk: str = ""
    """The part that still holds once the time has been measured."""


def announcement(plan: Plan, missing: Sequence[int], *, here: bool) -> Announcement:
    """`here` is False where Dask workers elsewhere do the work."""
    needs = forecast_of(plan, missing, with_choice=plan.store.record().alpha is None)
    where = "" if here else " on this computer alone"
    disk = f"up to {amount(needs.disk_bytes)} of disk.{lack_of_disk(needs.disk_bytes, plan.store.path)}"
    text = f"This volume will take roughly {duration(needs.seconds)}{where}, and {disk}"
    return Announcement(text, of_disk=f"This volume takes {disk}")
