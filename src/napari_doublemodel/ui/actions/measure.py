"""The buttons of the tab Measure, and its threshold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress
from napari_doublemodel.quantify.analysis import Analysis
from napari_doublemodel.quantify.fewer_views import FewerViews, fewer_views_job
from napari_doublemodel.quantify.measuring import Subject, with_voxel_size
from napari_doublemodel.quantify.report import save_analysis
from napari_doublemodel.quantify.segmentation import segment
from napari_doublemodel.quantify.surface import check_surface, surface_job
from napari_doublemodel.quantify.views_report import save_fewer_views
from napari_doublemodel.save.folders import MEASURE_RECORD, VIEWS_RECORD
from napari_doublemodel.save.suffixes import require_suffix
from napari_doublemodel.ui.actions.choose_scan import ChooseScan
from napari_doublemodel.ui.actions.context import Context, typed_number
from napari_doublemodel.ui.actions.draw import Draw
from napari_doublemodel.ui.actions.make_volume import MakeVolume
from napari_doublemodel.ui.actions.results import Results
from napari_doublemodel.ui.canvas.versions import prepare_labels
from napari_doublemodel.ui.measuring import Measuring
from napari_doublemodel.ui.session import Cut, View


@dataclass(frozen=True, eq=False)
class _Segmented(Event):
    measuring: Measuring


class Measure:
    """It measures what the canvas shows."""

    def __init__(self, context: Context, scans: ChooseScan, draw: Draw, volumes: MakeVolume, results: Results) -> None:
        self._context = context
        self._scans = scans
        self._draw = draw
        self._volumes = volumes
        self._results = results
        tab = context.panel.measure_tab
        context.on(tab.measure.clicked, self.measure)
        context.on(tab.threshold.native.returnPressed, self.measure)
        context.on(tab.fewer_views.clicked, self._try_fewer_views)
        context.on(tab.save.clicked, self._save)
        context.on(tab.surface.clicked, self._save_surface)
        context.on(tab.save_views.clicked, self._save_views)
        tab.histogram.dragged.connect(self._drag)
        tab.histogram.dropped.connect(lambda _: context.attempt(self.measure))

    def _subject(self) -> Subject:
        session = self._context.session
        if (measuring := session.current_measuring) is not None:
            return measuring.subject
        voxels = self._results.on_show()
        if not session.exports_volume:
            return Subject(voxels, session.require_study().as_shown(), loop=self._context.loop)
        raw = self._scans.raw() if self._volumes.is_of_this_scan() else None
        return Subject(voxels, store=self._volumes.store, raw=None if raw is None or raw.saved else raw)

    def _region(self, size: int) -> Mask | None:
        region = self._draw.measured_region()
        return None if region is None else region(size)

    def _drag(self, threshold: float) -> None:
        session = self._context.session
        if (measuring := session.current_measuring) is not None:
            self._context.runner.stop_foreground()
            self._context.panel.measure_tab.threshold.value = typed = f"{threshold:.4g}"
            segmentation = replace(measuring.segmentation, threshold=float(typed), is_proposed=False)
            session.change(measuring=replace(measuring, segmentation=segmentation, analysis=None), view=View.LABELS)

    def measure(self) -> None:
        """The labels come at once, and the numbers when the range has been worked out."""
        context = self._context
        session = context.session
        if session.exports_volume and session.volume is not None and session.volume.stride > 1:
            self._volumes.cut(Cut.SLICES)
        subject = self._subject()
        key = session.picture_key
        threshold = typed_number(context.panel.measure_tab.threshold, "threshold")
        region = self._region(subject.voxels.shape[1])
        voxel_mm = self._voxel_mm(subject)

        def job() -> Job[Measuring]:
            prepare_labels()
            made = yield from segment(subject.voxels, region, threshold)
            measuring = Measuring(subject, key, made, made.sampled_tally, lru_cache(4)(made.plane))
            yield _Segmented(measuring)
            analysis = with_voxel_size((yield from subject.analysed(made)), voxel_mm)
            return replace(measuring, tally=analysis.tally, analysis=analysis)

        def on_event(event: Event) -> None:
            if isinstance(event, _Segmented):
                session.change(measuring=event.measuring, view=View.LABELS)

        def done(measuring: Measuring) -> None:
            assert measuring.analysis is not None
            session.change(measuring=measuring)
            context.conclude(measuring.analysis.sentences[0], measuring.analysis.warnings)

        def aborted() -> None:
            if not context.panel.measure_tab.histogram.line.moving:
                view = View.VOLUME if session.exports_volume else View.RESULT
                session.change(measuring=None, view=view)  # so that no number is left that looks sure
                context.say("Stopped.")

        context.runner.start(job(), done, on_event, aborted)

    def _voxel_mm(self, subject: Subject) -> float | None:
        is_known = subject.voxels.placement.unit == "mm"
        return None if is_known else self._context.panel.export_options.read().voxel_size_mm

    def _try_fewer_views(self) -> None:
        context = self._context
        whole = context.session.require_study().as_shown()
        threshold = typed_number(context.panel.measure_tab.threshold, "threshold")

        def done(found: FewerViews) -> None:
            context.session.change(fewer_views=found, view=View.FEWER_VIEWS)
            context.conclude(found.sentence, found.warnings)

        job = fewer_views_job(whole, self._region(len(whole.reconstruction)), threshold)
        context.runner.start(job, done, on_abort=lambda: context.say("Stopped."))

    def _analysis(self) -> Analysis:
        measuring = self._context.session.current_measuring
        if measuring is None or measuring.analysis is None:
            raise InputError("Nothing has been measured yet. Press Measure first.")
        return measuring.analysis

    def _write(self, job: Job[object], path: Path) -> None:
        say = self._context.say
        self._context.runner.start(job, lambda _: say(f"Saved to {path}."), on_abort=lambda: say("Stopped."))

    def _into_folder(self, name: str, record: str, write: Callable[[Path], None]) -> None:
        if (folder := self._context.ask_target("Name the folder", name, "Folder (*)")) is None:
            return
        require_suffix(folder, (), "a folder")
        if (folder / record).exists() and not self._context.confirm("That folder already holds these. Replace them?"):
            return

        def job() -> Job[None]:
            yield Progress("Saving")
            write(folder)

        self._write(job(), folder)

    def _save(self) -> None:
        analysis = self._analysis()
        name = f"{analysis.segmentation.voxels.name}-measured"
        self._into_folder(name, MEASURE_RECORD, lambda folder: save_analysis(analysis, folder, overwrite=True))

    def _save_views(self) -> None:
        if (found := self._context.session.fewer_views) is not None:
            name = f"{found.result.scan.name}-fewer-views"
            self._into_folder(name, VIEWS_RECORD, lambda folder: save_fewer_views(found, folder, overwrite=True))

    def _save_surface(self) -> None:
        segmentation = self._analysis().segmentation
        voxels = segmentation.voxels
        if voxels.placement.unit != "mm":
            if (voxel_mm := self._context.panel.export_options.read().voxel_size_mm) is None:
                raise InputError(
                    "A surface is in mm, and the scan has no pitch. Type the voxel size in the tab Export."
                )
            voxels = voxels.with_voxel_size(voxel_mm)
        if path := self._context.ask_target("Save the surface", f"{voxels.name}.stl", "STL (*.stl);;PLY (*.ply)"):
            check_surface(path, voxels, overwrite=True)
            self._write(surface_job(segmentation, voxels, path, overwrite=True), path)
