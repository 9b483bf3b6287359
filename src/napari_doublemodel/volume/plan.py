"""All that the tasks of one volume share, and how they get at their rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.recipe import Recipe
from napari_doublemodel.prepare.stack_recipe import StackRecipe
from napari_doublemodel.scan.geometry import Grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.scan.stack import Slab
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.volume.store import Store

_STAGED_BYTES = 2**27


class RevokedError(Exception):
    """The run's permit is gone, or a worker cannot see it."""


@dataclass(frozen=True)
class _Shape:
    """Stands in for data that has been staged."""

    shape: tuple[int, ...]

    def __getitem__(self, key: Any) -> Any:
        raise LookupError("Staged data is read from its files.")


@dataclass(frozen=True, eq=False)
class Plan:
    recipe: Recipe | StackRecipe
    settings: Settings
    grid: Grid
    prior: Prior
    slices: range
    """The output's slices, among the whole scan's. Slice by slice, they are the detector's rows."""
    store: Store
    permit: Path
    """A file that exists while the run may go on. Deleting it stops every worker, even on a full disk."""
    staged: range
    """The rows that are first copied, from whole views into files that can be read by row."""
    probes: tuple[int, ...]
    """The detector rows on which alpha is chosen."""
    own_alpha: frozenset[int] = frozenset()
    """The rows that get a choice of their own."""
    slabs: tuple[range, ...] = ()
    """In 3D, the core of each slab."""
    threads: int = 1
    """For each task."""

    def check(self, *_: object) -> None:
        if not self.permit.exists():
            raise RevokedError

    @property
    def stack_recipe(self) -> StackRecipe:
        assert isinstance(self.recipe, StackRecipe)
        return self.recipe

    def row_of(self, index: int) -> int:
        """The detector row that is level with a slice."""
        return round(self.stack_recipe.stack.row_of(index)) if self.slabs else index

    def scan(self, sinogram: F32, slab: Slab | None = None) -> Scan:
        """A part of the volume for the twins. The checks have been made on the whole."""
        recipe, origin = self.recipe, {"options": self.recipe.options.model_dump()}
        name, stripes = recipe.layout.raw.name, recipe.mending.stripes
        return Scan(
            sinogram, recipe.geometry, name, origin=origin, slab=slab, support=self.prior.support, stripes=stripes
        )

    def without_data(self) -> "Plan":
        """The plan, light enough to send to workers, once its data has been staged."""
        recipe, layout = self.recipe, self.recipe.layout
        layout = replace(layout, raw=replace(layout.raw, data=_Shape(layout.raw.data.shape)))
        if isinstance(recipe, Recipe):
            return replace(self, recipe=replace(recipe, layout=layout))
        return replace(self, recipe=replace(recipe, frames=replace(recipe.frames, layout=layout)))

    def staged_files(self) -> dict[Path, range]:
        """Each file, which is [row, view, column], and its views."""
        layout, own = self.recipe.layout, isinstance(self.recipe, StackRecipe)
        views = range((self.recipe if own else layout).geometry.shape[0])
        step = max(1, _STAGED_BYTES // (4 if own else 1) // (4 * layout.n_rows * layout.geometry.n_bins))
        folder = self.store.work / "staged"
        return {folder / f"{first}.npy": views[first : first + step] for first in views[::step]}

    def _staged_rows(self, rows: range) -> F32:
        within = slice(rows.start - self.staged.start, rows.stop - self.staged.start)
        return np.concatenate([np.array(np.load(path, mmap_mode="r")[within]) for path in self.staged_files()], axis=1)

    def rows(self, rows: range) -> F32:
        """Finished rows of whole views, [view, column, row]."""
        held = self.stack_recipe.rows_needed(rows)
        return self.stack_recipe.finish(self._staged_rows(held), held, rows)

    def sinograms(self, rows: Sequence[int]) -> list[F32 | InputError]:
        span = range(rows[0], rows[-1] + 1)
        if isinstance(self.recipe, StackRecipe):
            block = self.rows(span)
            return [block[..., row - span.start] for row in rows]
        within = slice(span.start, span.stop)
        block = self._staged_rows(span).swapaxes(0, 1) if self.staged else self.recipe.layout.read(slice(None), within)
        prepared = self.recipe.sinograms(within, block)
        return [prepared[row - span.start] for row in rows]
