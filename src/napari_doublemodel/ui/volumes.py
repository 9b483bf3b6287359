"""Reconstruct volume: a lazy layer that fills in as slices finish."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress
from napari_doublemodel.choose.records import display_limits
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.layout import lay_out
from napari_doublemodel.read.angle_list import with_typed_angles
from napari_doublemodel.scan.raw import Report
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.layer_data import KEY, Tag
from napari_doublemodel.ui.runs import Runs
from napari_doublemodel.ui.scans import Scans
from napari_doublemodel.ui.stage import Cell, Scene
from napari_doublemodel.volume.reconstruct import Begun, Slices, Volume, fill_volume, seen_alpha
from napari_doublemodel.volume.rows import chosen_rows, with_mode
from napari_doublemodel.volume.store import Store, export_tiff


class _Filling:
    """The volume's finished slices, and FDK's in place of the others."""

    ndim, dtype = 3, np.dtype(np.float32)

    def __init__(self, store: Store) -> None:
        self._solved = store.array()
        self._preview = store.fdk.array() if store.fdk.path.exists() else self._solved
        self.shape, self.size = self._solved.shape, self._solved.size
        self.finished: frozenset[int] = frozenset()

    def __getitem__(self, key: Any) -> Any:
        first, *rest = key if isinstance(key, tuple) else (key,)
        if not isinstance(first, slice):
            return (self._solved if first % self.shape[0] in self.finished else self._preview)[first, *rest]
        return np.array([self[index, *rest] for index in range(self.shape[0])[first]], np.float32)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.asarray(self[:], dtype)


class Volumes:
    def __init__(self, desk: Desk, scans: Scans, runs: Runs) -> None:
        self._desk, self._scans, self._runs = desk, scans, runs
        self.store: Store | None = None
        self.scene: Scene | None = None
        self._shown: tuple[frozenset[int], ...] = ()
        desk.on(desk.view.make_volume.clicked, self._start)
        desk.on(desk.view.export_volume.clicked, self._export)

    def _start(self) -> None:
        view, raw = self._desk.view, self._scans.raw()
        options, settings, extent = view.scan.read(), view.settings.read(), view.volume.read()
        angled = with_typed_angles(raw, options.angles)
        in_3d = with_mode(angled, options, extent).mode == "3d"
        chosen_rows(lay_out(angled, options, Report()), extent, in_3d=in_3d)  # before the dialog
        path = self._desk.ask_target("Name the volume, or name one to resume", f"{raw.name}.zarr", "OME-Zarr (*.zarr)")
        if path is None:
            return
        if in_3d:
            view.scan.set("mode", "3d")
            options = view.scan.read()
        # A save dialog steps into a folder that exists, and then offers the same name inside it.
        path = path.parent if (path.parent / ".zattrs").exists() else path
        self._desk.folder = path.parent
        stopped = "Stopped. Finished slices are kept: press Reconstruct volume with the same name to resume."
        seen = None if extent.per_slice else seen_alpha(self._runs.result, raw, options, settings, extent)
        job = fill_volume(raw, options, settings, extent, path, seen)
        self._desk.runner.start(
            job, self._done, lambda event: self._on_event(event, settings), lambda: view.say(stopped)
        )
        view.pause.setEnabled(False)  # the workers would go on; Stop and resume instead
        view.ensureWidgetVisible(view.run)

    def _on_event(self, event: Event, settings: Settings) -> None:
        if isinstance(event, Begun):
            self._runs.settle()
            self.store, self._shown = event.store, ()
            voxel = event.store.placing().voxel
            # A binary fraction, or rounding puts the last slice beyond napari's slider.
            arguments = {"scale": (max(1, round(256 * voxel[0] / voxel[1])) / 256, 1, 1), "multiscale": False}
            cell = Cell("volume", f"{event.name} (volume)", _Filling(event.store), (0, 1), 0, arguments)
            self.scene = Scene("Volume", [cell], plane=0, axis="slice")
            self._desk.stage.show(self.scene, afresh=True)
        elif isinstance(event, Slices):
            if (event.finished, event.previewed) != self._shown:
                self._fill(event.finished, event.previewed)
        else:
            self._runs.follow(event, settings)

    def _fill(self, finished: frozenset[int], previewed: frozenset[int], *, last: bool = False) -> None:
        assert self.scene is not None
        cell, plane, filled = self.scene.cells[0], None, sorted(finished | previewed)
        cell.data.finished = finished
        # Show the first slice that arrives; after that the slider and the contrast are the user's until the end.
        if filled and (last or not any(self._shown)):
            middle = filled[len(filled) // 2]
            cell = replace(cell, limits=display_limits(np.asarray(cell.data[middle])))
            plane = None if any(self._shown) else middle
        self._shown = finished, previewed
        self.scene = replace(self.scene, cells=[replace(cell, revision=self._shown)], plane=plane)
        self._desk.stage.show(self.scene)

    def _done(self, volume: Volume) -> None:
        view, store = self._desk.view, Store(volume.path)
        self._fill(frozenset(store.claimed()), frozenset(), last=True)
        if alphas := {each["row"]: each["alpha"] for each in store.receipts() if "ssim" in each}:
            view.heights.draw({"": (np.array(list(alphas)), np.log10(list(alphas.values())))})
            view.open_tab("Volume")
        if store.fdk.path.exists() and self.scene is not None:
            cell = self.scene.cells[0]
            arguments = {"name": cell.name.replace("(volume)", "(FDK)"), "contrast_limits": cell.limits}
            self._desk.stage.give(
                (store.fdk.array(), {**arguments, **cell.arguments, "metadata": {KEY: Tag()}}, "image")
            )
        view.say(f"{volume.message} Saved to {store.path}.", volume.warnings[:6])

    def _export(self) -> None:
        store = self.store
        if store is None:
            raise InputError("There is no volume yet. Press Reconstruct volume first.")
        path = self._desk.ask_target("Export the volume", f"{store.path.stem}.tif", "TIFF (*.tif)")

        def job(path: Path) -> Job[None]:
            yield Progress("Writing the TIFF stack")
            export_tiff(store, path)

        if path is not None:
            self._desk.runner.start(job(path), lambda _: self._desk.view.say(f"Saved to {path}."))
