"""The filtered back-projection preview, and the sliders of the axis and of delta/beta that drive it."""

import math
from collections.abc import Callable
from dataclasses import replace

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.steps.phase import phase_values
from napari_doublemodel.preprocess.phase import blur_length_mm, retrieve_phase
from napari_doublemodel.read.text import to_number
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import column_mm, magnification, select_views
from napari_doublemodel.scan.scan import Scan, summary_of
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.session import View

_PREVIEW_VIEWS = 360


class Preview:
    """The Preview button and the two sliders."""

    def __init__(self, context: Context, scans: ChooseScan) -> None:
        self._context = context
        self._scans = scans
        self._dragging: Scan | None = None
        """The prepared scan on show, for as long as nothing but its axis has changed."""
        panel = context.panel
        context.on(panel.scan_tab.preview.clicked, self.preview)
        context.on(panel.scan_tab.axis.valueChanged, self._axis_moved)
        self._without_phase: tuple[object, Scan] | None = None
        """The scan before phase retrieval, and what it was prepared from."""
        context.on(panel.scan_tab.delta_beta.valueChanged, self._delta_beta_moved)
        context.on(panel.scan_tab.delta_beta.sliderReleased, self._delta_beta_moved)
        for signal in (panel.header.layer.changed, panel.scan.changed):
            context.on(signal, self._forget)

    def _forget(self) -> None:
        self._dragging = None
        slider = self._context.panel.scan_tab.delta_beta
        typed = to_number(self._context.panel.scan.contents()["delta_beta"] or "") or 1
        if not slider.isSliderDown():
            slider.blockSignals(True)
            slider.setValue(math.log10(max(typed, 1)))
            slider.blockSignals(False)

    def _delta_beta_moved(self) -> None:
        """While the slider is held, one row is filtered alone, which is quick. Then the views are, as Run would."""
        context = self._context
        slider = context.panel.scan_tab.delta_beta
        place = float(slider.value())
        context.panel.scan.set("delta_beta", float(f"{10**place:.2g}"))
        if not slider.isSliderDown():
            context.runner.stop_foreground()
            self.preview()
            return
        if context.runner.busy:
            return
        options, raw, settings = self._scans.options(), self._scans.raw(), context.panel.settings.read()
        key = self._scans.owner, options.replace(delta_beta=None), settings
        preparing = self._scans.prepared(settings, delta_beta=None)

        def job() -> Job[tuple[Scan, F32]]:
            if self._without_phase is None or self._without_phase[0] != key:
                self._without_phase = key, (yield from preparing)
            scan = self._without_phase[1]
            values = phase_values(options, raw, scan.geometry)
            length_px = blur_length_mm(**values, magnification=magnification(scan.geometry)) / column_mm(scan.geometry)
            filtered = replace(scan, sinogram=retrieve_phase(scan.sinogram[None], 0, length_px)[0])
            return (yield from _back_project(filtered, settings))

        def done(outcome: tuple[Scan, F32]) -> None:
            context.session.change(scan=outcome[0], preview=outcome[1], view=View.PREVIEW)
            context.say("This is a quick look at one row. Let go to see it with the rows around it.")
            if slider.value() != place:
                context.attempt(self._delta_beta_moved)

        context.runner.start(job(), done)

    def _axis_moved(self) -> None:
        panel = self._context.panel
        scan = self._dragging
        if scan is None:
            self.preview()  # the first touch finds the axis and centres the slider on it
            return
        offset_px = round(float(panel.scan_tab.axis.value()), 1)
        panel.scan.set("offset_px", offset_px)
        self._dragging = scan  # setting the field has just cleared it
        if not self._context.runner.busy:
            moved = replace(scan, geometry=replace(scan.geometry, offset_px=offset_px), warnings=(), findings=())
            panel.header.summarise(summary_of(moved))
            self._context.runner.start(_back_project(moved, panel.settings.read()), self._follow_axis)

    def _follow_axis(self, outcome: tuple[Scan, F32]) -> None:
        self._show(outcome)
        if outcome[0].geometry.offset_px != round(self._context.panel.scan_tab.axis.value(), 1):
            self._context.attempt(self._axis_moved)

    def preview(self, then: Callable[[], None] = lambda: None) -> None:
        """Prepare the scan and show its filtered back-projection, and `then` do something with it on show."""
        if self._context.runner.busy:
            return
        settings = self._context.panel.settings.read()
        preparing = self._scans.prepared(settings)

        def job() -> Job[tuple[Scan, F32]]:
            return (yield from _back_project((yield from preparing), settings))

        def done(outcome: tuple[Scan, F32]) -> None:
            self._show(outcome)
            then()

        self._context.runner.start(job(), done, self._scans.describe)

    def _show(self, outcome: tuple[Scan, F32]) -> None:
        self._dragging = scan = outcome[0]
        self._context.session.change(scan=scan, preview=outcome[1], view=View.PREVIEW)
        self._context.conclude(
            "If edges appear twice, drag the slider Axis. Then press Run.", scan.warnings, scan.findings
        )


def _back_project(scan: Scan, settings: Settings) -> Job[tuple[Scan, F32]]:
    yield Progress("Back-projecting")
    grid = grid_for(scan.geometry, settings)
    views = spread_views(len(scan.sinogram), _PREVIEW_VIEWS)
    return scan, fbp(scan.sinogram[views], select_views(scan.geometry, views), grid)
