"""Run, and the remedies that run again. An earlier result is never lost: it stays in the list of results."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from skimage.transform import resize

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.advice import learned_or_tv
from napari_doublemodel.choose.defaults import grid_for
from napari_doublemodel.choose.held_out import prediction_errors
from napari_doublemodel.choose.one_material import FINDING_THE_MATERIAL
from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import Settings, is_one_material
from napari_doublemodel.result.reconstruction import of_run
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry, column_mm
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.fbp import fbp
from napari_doublemodel.source.layout import Layout
from napari_doublemodel.ui.actions.choose_scan import ChooseScan, Prepared
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.actions.draw import Draw
from napari_doublemodel.ui.results import Kept
from napari_doublemodel.ui.session import Counterpart, View
from napari_doublemodel.ui.study import Study
from napari_doublemodel.zoom.coarse import guess_from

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
    if earlier is not None and earlier.center_mm == grid.center_mm:
        image = earlier.reconstruction * np.float32(
            earlier.pixel_size_mm * len(earlier.reconstruction) / grid.pixel_mm / grid.size
        )
        return image if len(image) == grid.size else np.asarray(resize(image, grid.shape), np.float32)
    geometry = scan.geometry
    count = len(scan.sinogram)
    plain = Geometry(
        np.abs(geometry.angles_deg) if given else np.arange(count) * 360 / count, geometry.shape[1], column_mm(geometry)
    )
    if given is not None and given.geometry.plane.beam == "fan":
        plain = replace(geometry, angles_deg=plain.angles_deg, offset_px=given.geometry.plane.offset_px)
    return fbp(scan.sinogram, plain, grid)


def _is_redone_by(old: Result, new: Result) -> bool:
    """Whether nothing is lost if the new result takes the old one's place."""
    if old.status != Status.STOPPED:
        return np.array_equal(old.reconstruction, new.reconstruction)
    return (
        (old.settings, old.scan.geometry) == (new.settings, new.scan.geometry)
        and np.array_equal(old.scan.sinogram, new.scan.sinogram)
        and np.array_equal(np.asarray(old.region), np.asarray(new.region))
        and np.array_equal(np.asarray(old.scan.support), np.asarray(new.scan.support))
    )


class Run:
    """The Run button, and all else that starts a choice of alpha."""

    def __init__(self, context: Context, scans: ChooseScan, draw: Draw) -> None:
        self._context = context
        self._scans = scans
        self._draw = draw
        self.searching = False
        self._before: list[tuple[dict[str, Any], dict[str, Any], Study | None]] = []
        """Both forms and the study as they were before each remedy."""
        panel = context.panel
        fields = context.panel.settings.widgets
        context.on(panel.header.run.clicked, self.run)
        context.on(panel.findings.undo.clicked, self._undo)
        panel.findings.remedy_asked.connect(lambda finding: context.attempt(lambda: self._apply_remedy(finding)))
        # A target belongs to its regularizer and similarity, and a new one means a new search.
        for name in ("regularizer", "similarity"):
            context.on(fields[name].native.activated, lambda: panel.settings.set("target", "auto"))
        context.on(fields["target"].edited, lambda: panel.settings.set("alpha", None))
        context.on(panel.scan_tab.find_geometry.clicked, self._find_geometry)
        context.on(panel.alpha_tab.try_learned.clicked, self._try_learned)
        context.on(panel.alpha_tab.as_in_paper.changed, self._as_in_the_paper)

    def _as_in_the_paper(self) -> None:
        defaults = ("alpha", "similarity", "theta_deg", "start_alpha", "gain", "band", "streak", "max_steps")
        paper = {"regularizer": "tv", "target": _PAPER_TARGET, "controller": "paper"}
        self._context.panel.settings.fill(dict.fromkeys(defaults) | paper)
        self._context.session.change(by_step=True)

    def keep(self) -> None:
        """Put the present result into the list of results, with all that has been measured around it."""
        session = self._context.session
        if session.study is None or session.result is None or self._scans.owner is None:
            return
        result = session.study.finished()
        own = [each for each in session.kept if each.scan_layer() is self._scans.owner()]
        redone = (each for each in own if each.run is not None and _is_redone_by(each.run, result))
        same = session.entry_of(result) or next(redone, None)
        session.keep(Kept(of_run(result), self._scans.owner, result), in_place_of=same)

    def forget_remedies(self) -> None:
        self._before.clear()
        self._context.panel.findings.undo.hide()

    def restore(self, result: Result) -> None:
        """Bring back a saved or kept result, with its settings."""
        self._context.panel.settings.write(result.settings)
        self.conclude(result)

    def _find_geometry(self) -> None:
        self._remember()
        self._scans.search_again()
        self.run(compare=True)

    def _try_learned(self) -> None:
        """Run the learned regularizer on the problem of the TV result, and let held-out views judge between them."""
        context = self._context
        tv = context.session.require_study().finished()
        settings = tv.settings.replace(
            regularizer="learned", target="auto", alpha=None, controller="fast", start_alpha=None
        )

        def job() -> Job[Result]:
            tv_errors = yield from prediction_errors(context.twins(tv), tv.alpha)
            yield _Accepted(tv.scan, tv.region, tv.reconstruction)
            learned = yield from context.loop.run(tv.scan, settings, tv.region)
            learned_errors = yield from prediction_errors(context.twins(learned), learned.alpha)
            return replace(learned, message=learned_or_tv(learned_errors, tv_errors))

        def on_event(event: Event) -> None:
            if isinstance(event, _Accepted):
                self._remember("Back to TV")
                context.panel.settings.write(settings)
                self._accept(event, settings, "TV")
            context.session.follow(event)

        context.runner.start(job(), lambda learned: self.conclude(learned, View.CURTAIN), on_event, self.aborted)

    def _accept(self, event: _Accepted, settings: Settings, before_name: str = "Before") -> None:
        session = self._context.session
        self.begin(event.scan, settings, event.region)
        if session.study is not None:
            session.study.before = event.before
            session.study.before_name = before_name
        if event.before is not None:
            session.counterpart = Counterpart.BEFORE
        elif session.counterpart == Counterpart.BEFORE:
            session.counterpart = Counterpart.FBP

    def run(self, *, compare: bool = False) -> None:
        """With `compare`, the curtain can set the result against the one before."""
        context = self._context
        earlier = self._context.session.result if compare else None
        given = self._scans.layout if not self._scans.raw().found else None
        searches = (self._scans.lacks_angles() or self._scans.options().find_geometry) and not self._scans.raw().found
        settings = context.panel.settings.read()
        preparing = self._scans.prepared(settings, self._draw.support())
        whole = context.session.whole
        # A region that was drawn on the whole image does not fit a zoom, which is itself the place that counts.
        region = self._draw.region() if whole is None else None
        guess = None if whole is None or any(whole.center_mm) else guess_from(whole.reconstruction, whole.pixel_size_mm)

        def job() -> Job[Result]:
            scan = yield from preparing
            mask = region(grid_for(scan.geometry, settings).size) if region else None
            if is_one_material(settings):
                yield FINDING_THE_MATERIAL
            # Bad input is refused here, while the old result is still up.
            kept = context.loop.twins(scan, settings, mask, guess).region
            yield _Accepted(scan, kept, _before(scan, settings, earlier, given) if earlier or searches else None)
            return (yield from context.loop.run(scan, settings, mask))

        def on_event(event: Event) -> None:
            self._scans.describe(event)
            if isinstance(event, _Accepted):
                self._accept(event, settings)
            context.session.follow(event)

        context.runner.start(job(), self.conclude, on_event, self.aborted)
        context.say("Preparing the scan…")

    def begin(self, scan: Scan, settings: Settings, region: Mask | None = None) -> None:
        """Clear the window for a choice that is about to start."""
        self.keep()
        self.searching = True
        self._context.panel.findings.show_these((), ())
        self._context.session.begin(scan, settings, region)

    def conclude(self, result: Result, view: View = View.RESULT) -> None:
        """Show a finished result."""
        self.searching = False
        self._context.session.conclude(result, view)
        self.keep()
        self._scans.describe(Prepared(result.scan))
        self._context.conclude(result.message, result.warnings, result.findings)

    def aborted(self) -> None:
        """Show what a stopped run has left."""
        session = self._context.session
        was_searching, self.searching = self.searching, False
        result = None if session.study is None or not was_searching else session.result or session.study.as_stopped()
        if result is None:
            session.halt()
            self._context.say("Stopped.")
        else:
            self.conclude(result, session.view)

    def _apply_remedy(self, finding: Finding) -> None:
        panel = self._context.panel
        options = self._scans.options().with_flags(finding.remedy)
        settings = panel.settings.read().with_flags(finding.remedy)
        self._remember()
        panel.scan.write(options)
        panel.settings.write(settings)
        self.run(compare=True)

    def _remember(self, way_back: str = "Undo the correction") -> None:
        panel = self._context.panel
        panel.findings.undo.setText(way_back)
        self._before.append((panel.scan.contents(), panel.settings.contents(), self._context.session.study))
        panel.findings.undo.setVisible(self._context.session.result is not None)

    def _undo(self) -> None:
        panel = self._context.panel
        options, settings, study = self._before.pop()
        panel.scan.fill(options)
        panel.settings.fill(settings)
        panel.findings.undo.setVisible(bool(self._before))
        panel.findings.undo.setText("Undo the correction")
        if study is not None:
            self.bring_back(study)

    def bring_back(self, earlier: Study | Result) -> None:
        """Show an earlier study or result again. The present one stays in the list of results."""
        session = self._context.session
        result = earlier.result if isinstance(earlier, Study) else earlier
        if result is not None:
            self.keep()
            session.study = earlier if isinstance(earlier, Study) else None
            self.conclude(result)
