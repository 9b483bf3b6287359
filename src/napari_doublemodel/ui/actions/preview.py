"""The filtered back-projection preview, and the axis slider over it."""

from collections.abc import Callable
from dataclasses import replace

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import select_views
from napari_doublemodel.scan.scan import Scan, summary_of
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.session import View

_PREVIEW_VIEWS = 360


class Preview:
    """The Preview button and the axis slider."""

    def __init__(self, context: Context, scans: ChooseScan) -> None:
        self._context = context
        self._scans = scans
        self._dragging: Scan | None = None
        """The prepared scan on show, for as long as nothing but its axis has changed."""
        panel = context.panel
        context.on(panel.scan_tab.preview.clicked, self.preview)
        context.on(panel.scan_tab.axis.valueChanged, self._axis_moved)
        for signal in (panel.header.layer.changed, panel.scan.changed):
            context.on(signal, self._forget)

    def _forget(self) -> None:
        self._dragging = None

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
