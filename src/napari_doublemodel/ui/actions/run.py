"""Run, and the remedies that run again. An earlier result is never lost: it stays as a hidden layer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skimage.transform import resize

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.prepare.layout import Layout
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, column_mm
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.ui.actions.choose_scan import ChooseScan, Prepared
from napari_doublemodel.ui.actions.desk import Desk
from napari_doublemodel.ui.actions.draw import Draw
from napari_doublemodel.ui.canvas.layer_data import kept_layer
from napari_doublemodel.ui.session import Rival, Study, View

_PAPER_TARGET = 0.95


@dataclass(frozen=True, eq=False)
class _Accepted(Event):
    """The scan and the settings fit together, and the run begins."""

    scan: Scan
    region: Mask | None
    before: F32 | None


def _before(scan: Scan, settings: Settings, earlier: Result | None, given: Layout | None) -> F32:
    """The earlier result or, where there is none, the filtered back-projection with nothing found."""
    grid = grid_for(scan.geometry, settings)
    if earlier is not None:
        image = earlier.reconstruction * np.float32(
            earlier.pixel_size_mm * len(earlier.reconstruction) / grid.pixel_mm / grid.size
        )
        return image if len(image) == grid.size else np.asarray(resize(image, grid.shape), np.float32)
    geometry = scan.geometry
    count = len(scan.sinogram)
    plain = Geometry(
        np.abs(geometry.angles_deg) if given else np.arange(count) * 360 / count, geometry.shape[1], column_mm(geometry)
    )
    if given is not None and given.geometry.beam == "fan":
        plain = replace(geometry, angles_deg=plain.angles_deg, offset_px=given.geometry.offset_px)
    return fbp(scan.sinogram, plain, grid)


class Run:
    def __init__(self, desk: Desk, scans: ChooseScan, draw: Draw) -> None:
        self._desk = desk
        self._scans = scans
        self._draw = draw
        self.searching = False
        self._before: list[tuple[dict[str, Any], dict[str, Any], Study | None]] = []
        """Both forms and the study as they were before each remedy."""
        panel = desk.panel
        fields = desk.panel.settings.widgets
        desk.on(panel.header.run.clicked, self.run)
        desk.on(panel.findings.undo.clicked, self._undo)
        panel.findings.remedy_asked.connect(lambda finding: desk.attempt(lambda: self._mend(finding)))
        # A target belongs to its regularizer and similarity, and a new one means a new search.
        for name in ("regularizer", "similarity"):
            desk.on(fields[name].native.activated, lambda: panel.settings.set("target", "auto"))
        desk.on(fields["target"].edited, lambda: panel.settings.set("alpha", None))
        desk.on(panel.find_geometry.clicked, self._find_geometry)
        desk.on(panel.as_in_paper.changed, self._as_in_the_paper)

    def _as_in_the_paper(self) -> None:
        defaults = ("alpha", "similarity", "theta_deg", "start_alpha", "gain", "band", "streak", "max_steps")
        paper = {"regularizer": "tv", "target": _PAPER_TARGET, "controller": "paper"}
        self._desk.panel.settings.fill(dict.fromkeys(defaults) | paper)
        self._desk.session.change(by_step=True)

    def retire(self, *, keep: bool = True) -> None:
        """Make room for another result."""
        study = self._desk.session.study
        if study is not None and study.result is not None and keep and not study.has_layer:
            self._desk.stage.give(kept_layer(study.finished()))
            study.has_layer = True

    def forget_remedies(self) -> None:
        self._before.clear()
        self._desk.panel.findings.undo.hide()

    def restore(self, result: Result) -> None:
        """Bring back a saved or kept result, with its settings."""
        self._desk.panel.settings.write(result.settings)
        self.conclude(result)
        self._desk.session.require_study().has_layer = True

    def _find_geometry(self) -> None:
        self._remember()
        self._scans.search_again()
        self.run(compare=True)

    def run(self, *, compare: bool = False) -> None:
        """With `compare`, the curtain can set the result against the one before."""
        desk = self._desk
        earlier = self._desk.session.result if compare else None
        given = self._scans.layout if not self._scans.raw().found else None
        searches = (self._scans.lacks_angles() or self._scans.options().find_geometry) and not self._scans.raw().found
        settings = desk.panel.settings.read()
        preparing = self._scans.prepared(settings, self._draw.support())
        region = self._draw.region()

        def job() -> Job[Result]:
            scan = yield from preparing
            mask = region(grid_for(scan.geometry, settings).size) if region else None
            # Bad input is refused here, while the old result is still up.
            kept = desk.loop.twins(scan, settings, mask).region
            yield _Accepted(scan, kept, _before(scan, settings, earlier, given) if earlier or searches else None)
            return (yield from desk.loop.run(scan, settings, mask))

        def on_event(event: Event) -> None:
            self._scans.describe(event)
            if isinstance(event, _Accepted):
                self.begin(event.scan, settings, event.region)
                if desk.session.study is not None:
                    desk.session.study.before = event.before
                kept = desk.session.rival if desk.session.rival != Rival.BEFORE else Rival.FBP
                desk.session.rival = kept if event.before is None else Rival.BEFORE
            desk.session.follow(event)

        desk.runner.start(job(), self.conclude, on_event, self.aborted)
        desk.say("Preparing the scan…")

    def begin(self, scan: Scan, settings: Settings, region: Mask | None = None) -> None:
        old = self._desk.session.result
        # Redoing a run that was stopped loses nothing.
        redo = (
            old is not None
            and old.status == Status.STOPPED
            and (old.settings, old.scan.geometry) == (settings, scan.geometry)
            and np.array_equal(old.scan.sinogram, scan.sinogram)
            and np.array_equal(np.asarray(old.region), np.asarray(region))
            and np.array_equal(np.asarray(old.scan.support), np.asarray(scan.support))
        )
        self.retire(keep=not redo)
        self.searching = True
        self._desk.panel.findings.show_these((), ())
        self._desk.panel.scroll_area.ensureVisible(0, 0)  # the findings and the curve are at the top
        self._desk.session.begin(scan, settings)

    def conclude(self, result: Result, view: View = View.RESULT) -> None:
        self.searching = False
        self._desk.session.conclude(result, view)
        self._scans.describe(Prepared(result.scan))
        self._desk.conclude(result.message, result.warnings, result.findings)

    def aborted(self) -> None:
        self.searching = False
        result = self._desk.session.result
        self._desk.session.halt()
        self._desk.say(result.message if result and result.status == Status.STOPPED else "Stopped.")

    def _mend(self, finding: Finding) -> None:
        panel = self._desk.panel
        options = self._scans.options().with_flags(finding.remedy)
        settings = panel.settings.read().with_flags(finding.remedy)
        self._remember()
        panel.scan.write(options)
        panel.settings.write(settings)
        self.run(compare=True)

    def _remember(self) -> None:
        panel = self._desk.panel
        self._before.append((panel.scan.contents(), panel.settings.contents(), self._desk.session.study))
        panel.findings.undo.setVisible(self._desk.session.result is not None)

    def _undo(self) -> None:
        panel = self._desk.panel
        (options, settings, study) = self._before.pop()
        panel.scan.fill(options)
        panel.settings.fill(settings)
        panel.findings.undo.setVisible(bool(self._before))
        if study is not None and study.result is not None:
            self.retire()
            self._desk.session.study = study
            self.conclude(study.result)
