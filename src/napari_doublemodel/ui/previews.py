"""The filtered back-projection preview, and the axis slider over it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.records import display_limits
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.angles import evenly
from napari_doublemodel.scan.geometry import make_grid, some_views
from napari_doublemodel.scan.scan import Scan, summarise
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.scans import Scans
from napari_doublemodel.ui.stage import Cell, Scene

_PREVIEW_VIEWS = 360


class Previews:
    def __init__(self, desk: Desk, scans: Scans) -> None:
        self._desk, self._scans = desk, scans
        self._dragging: Scan | None = None
        """The prepared scan on show, for as long as nothing but its axis has changed."""
        view = desk.view
        desk.on(view.preview.clicked, self.preview)
        desk.on(view.axis.valueChanged, self._axis_moved)
        for signal in (view.layer.currentIndexChanged, *(widget.changed for widget in view.scan.widgets.values())):
            desk.on(signal, self._forget)

    def _forget(self) -> None:
        self._dragging = None

    def _axis_moved(self) -> None:
        view, scan = self._desk.view, self._dragging
        if scan is None:
            self.preview()  # the first touch finds the axis and centres the slider on it
            return
        offset_px = round(float(view.axis.value()), 1)
        view.scan.set("offset_px", offset_px)
        self._dragging = scan  # setting the field has just cleared it
        if not self._desk.runner.busy:
            moved = replace(scan, geometry=replace(scan.geometry, offset_px=offset_px))
            view.summarise(summarise(moved.geometry))
            self._desk.runner.start(_back_project(moved, view.settings.read()), self._follow_axis)

    def _follow_axis(self, outcome: tuple[Scan, F32]) -> None:
        self._show_preview(outcome)
        if outcome[0].geometry.offset_px != round(self._desk.view.axis.value(), 1):
            self._desk.attempt(self._axis_moved)

    def preview(self, then: Callable[[tuple[Scan, F32]], None] | None = None) -> None:
        if self._desk.runner.busy:
            return
        settings = self._desk.view.settings.read()
        preparing = self._scans.prepared(settings)

        def job() -> Job[tuple[Scan, F32]]:
            return (yield from _back_project((yield from preparing), settings))

        self._desk.runner.start(job(), then or self._show_preview, self._scans.describe)

    def _show_preview(self, outcome: tuple[Scan, F32]) -> None:
        scan, image = outcome
        self._dragging = scan
        views, columns = scan.sinogram.shape
        stretch = {"scale": (len(image) / views, len(image) / columns)}
        cells = [
            Cell("fbp", "Preview (FBP)", image, display_limits(image)),
            Cell(
                "sinogram",
                "Prepared sinogram",
                scan.sinogram,
                display_limits(scan.sinogram),
                arguments=stretch,
            ),
        ]
        self._desk.stage.show(Scene("Preview", cells, (2, 1)), afresh=True)
        self._desk.view.say("If edges look doubled, drag the axis slider. Then press Run.", scan.warnings)


def _back_project(scan: Scan, settings: Settings) -> Job[tuple[Scan, F32]]:
    yield Progress("Back-projecting")
    grid = make_grid(scan.geometry, settings.size, settings.pixel_size_mm)
    views = evenly(len(scan.sinogram), min(len(scan.sinogram), _PREVIEW_VIEWS))
    return scan, fbp(np.asarray(scan.sinogram[views]), some_views(scan.geometry, views), grid)
