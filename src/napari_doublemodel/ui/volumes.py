"""Reconstruct volume: a lazy layer that fills in as slices finish."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress
from napari_doublemodel.choose.records import display_limits
from napari_doublemodel.io.angle_list import with_typed_angles
from napari_doublemodel.prepare.layout import lay_out
from napari_doublemodel.scan.raw import Report
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.scans import Scans
from napari_doublemodel.ui.stage import Cell, Scene
from napari_doublemodel.volume.options import chosen_rows
from napari_doublemodel.volume.reconstruct import Begun, Slices, Volume, reconstruct_volume
from napari_doublemodel.volume.store import Store, export_tiff


class Volumes:
    def __init__(self, desk: Desk, scans: Scans) -> None:
        self._desk, self._scans = desk, scans
        self.store: Store | None = None
        self.scene: Scene | None = None
        self._finished: frozenset[int] = frozenset()
        desk.on(desk.view.make_volume.clicked, self._start)
        desk.on(desk.view.export_volume.clicked, self._export)

    def _start(self) -> None:
        view, raw = self._desk.view, self._scans.raw()
        options, settings, extent = view.scan.read(), view.settings.read(), view.volume.read()
        chosen_rows(lay_out(with_typed_angles(raw, options.angles), options, Report()), extent)  # before the dialog
        path = self._desk.ask_target("Name the volume, or name one to resume", f"{raw.name}.zarr", "OME-Zarr (*.zarr)")
        if path is None:
            return
        # A save dialog steps into a folder that exists, and then offers the same name inside it.
        path = path.parent if (path.parent / ".zattrs").exists() else path
        self._desk.folder = path.parent
        stopped = "Stopped. Finished slices are kept: press Reconstruct volume with the same name to resume."
        job = reconstruct_volume(raw, options, settings, extent, path)
        self._desk.runner.start(job, self._done, self._on_event, lambda: view.say(stopped))
        view.pause.setEnabled(False)  # the workers would go on; Stop and resume instead
        view.ensureWidgetVisible(view.run)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Begun):
            self.store, self._finished = event.store, frozenset()
            voxel, _ = event.store.voxel()
            # A binary fraction, or rounding puts the last slice beyond napari's slider.
            arguments = {"scale": (max(1, round(256 * voxel[0] / voxel[1])) / 256, 1, 1), "multiscale": False}
            cell = Cell("volume", f"{event.name} (volume)", event.store.array(), (0, 1), 0, arguments)
            self.scene = Scene("Volume", [cell], plane=0, axis="slice")
            self._desk.stage.show(self.scene, afresh=True)
        elif isinstance(event, Slices) and event.finished != self._finished:
            self._fill(event.finished)

    def _fill(self, finished: frozenset[int], *, last: bool = False) -> None:
        assert self.scene is not None
        cell, plane = self.scene.cells[0], None
        # Show the first slice that arrives; after that the slider and the contrast are the user's until the end.
        if finished and (last or not self._finished):
            middle = sorted(finished)[len(finished) // 2]
            cell = replace(cell, limits=display_limits(np.asarray(cell.data[middle])))
            plane = None if self._finished else middle
        self._finished = finished
        self.scene = replace(self.scene, cells=[replace(cell, revision=len(finished))], plane=plane)
        self._desk.stage.show(self.scene)

    def _done(self, volume: Volume) -> None:
        view = self._desk.view
        self._fill(frozenset(volume.store.claimed()), last=True)
        if volume.alphas:
            view.heights.draw({"": (np.array(list(volume.alphas)), np.log10(list(volume.alphas.values())))})
            view.open_tab("Volume")
        view.say(f"{volume.message} Saved to {volume.store.path}.", volume.warnings[:6])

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
