"""Run, and all that moves along its curve: the slider, clicks, sweeps and Use this."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from qtpy.QtCore import QTimer

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.advice import curve_warnings
from napari_doublemodel.choose.compare import sweep
from napari_doublemodel.choose.defaults import as_target, target_of
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Frame, Preview, Result, Status, Step, display_limits, last_frame
from napari_doublemodel.choose.settings import SIMILARITY_LABELS, Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.choose.twins import Twins
from napari_doublemodel.scan.geometry import make_grid
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.ui.curve_picture import caption, curve_picture
from napari_doublemodel.ui.desk import Desk
from napari_doublemodel.ui.history import History
from napari_doublemodel.ui.layer_data import band_of, curve_placing, kept_layer
from napari_doublemodel.ui.region import snapshot
from napari_doublemodel.ui.scans import Prepared, Scans
from napari_doublemodel.ui.stage import Cell, Scene
from napari_doublemodel.volume.reconstruct import Choosing

_REDRAW_MS = 200  # drawing every quick step would slow the solver down


@dataclass(frozen=True, eq=False)
class _Accepted(Event):
    """The scan and the settings fit together, and the run begins."""

    scan: Scan
    region: Mask | None


class Runs:
    def __init__(self, desk: Desk, scans: Scans) -> None:
        self._desk, self._scans, self._loop = desk, scans, Loop()
        self.result: Result | None = None
        self.history: History | None = None
        self._has_layer = False
        """Whether a layer of the user's already holds the result."""
        self._settings, self._target = Settings(), target_of(Settings())
        self._limits: tuple[float, float] | None = None
        self._plane = 0
        self._redraw = QTimer(desk.view)
        self._redraw.setSingleShot(True)
        self._redraw.timeout.connect(lambda: self.draw(move_slider=True))
        view = desk.view
        desk.on(view.run.clicked, self.run)
        desk.on(view.suggest.clicked, lambda: self.run(suggest=True))
        desk.on(view.sweep.clicked, self.sweep)
        desk.on(view.use.clicked, self.use_this)
        view.curve.clicked.connect(lambda alpha: desk.attempt(lambda: self.try_alpha(alpha)))
        view.curve.picked.connect(self._pick)
        for name in ("regularizer", "similarity", "target"):
            desk.on(view.settings.widgets[name].changed, self._follow_form)
        # A target belongs to its regularizer and similarity, and a new one means a new search.
        for name in ("regularizer", "similarity"):
            desk.on(view.settings.widgets[name].native.activated, lambda: view.settings.set("target", None))
        desk.on(view.settings.widgets["target"].native.textEdited, lambda: view.settings.set("alpha", None))
        self._follow_form()

    @property
    def current(self) -> Step | None:
        planes = self.history.planes if self.history else []
        return planes[self._plane] if self._plane < len(planes) else None

    def finished(self) -> Result:
        """The result, with every other point that has been measured since."""
        if self.result is None or self.history is None:
            raise InputError("There is no result yet. Press Run first.")
        own = {step.alpha for step in self.result.steps}
        return replace(self.result, explored=tuple(s for s in self.history.curve.values() if s.alpha not in own))

    def twins(self, result: Result) -> Twins:
        """Only a job may call this."""
        return self._loop.twins(result.scan, result.settings, result.region)

    def _follow_form(self) -> None:
        fields = self._desk.view.settings.widgets
        target = SIMILARITIES[fields["similarity"].value].default_target(fields["regularizer"].value)
        fields["target"].native.setPlaceholderText(f"{target:.3g} (default)")
        if self.history is None:
            self._target = target
            self.draw()

    def retire(self, *, keep: bool = True) -> None:
        """Make room for another result; the present one stays as a hidden layer."""
        if self.result is not None and keep and not self._has_layer:
            self._desk.stage.give(kept_layer(self.finished()))
        self.result = self.history = self._limits = None
        self._has_layer, self._plane = False, 0
        self._desk.view.close_tabs()
        self.draw()

    def restore(self, result: Result) -> None:
        """Bring back a saved or kept result, with its settings."""
        view = self._desk.view
        view.settings.write(result.settings)
        self._settings, self._has_layer = result.settings, True
        self.history = History(len(result.reconstruction))
        self.history.curve = {step.alpha: step for step in (*result.explored, *result.steps)}
        self._scans.describe(Prepared(result.scan))
        self._conclude(result)

    def run(self, *, suggest: bool = False) -> None:
        desk = self._desk
        if suggest:
            desk.view.settings.set("target", None)
        settings = desk.view.settings.read()
        settings = settings.replace(target="auto", alpha=None) if suggest else settings
        preparing, layer = self._scans.prepared(settings), self._scans.region_layer
        drawn = None if layer is None else snapshot(layer)
        saved = self._scans.saved_region

        def job() -> Job[Result]:
            scan = yield from preparing
            region = drawn(make_grid(scan.geometry, settings.size, settings.pixel_size_mm).size) if drawn else saved
            # Bad input is refused here, while the old result is still up.
            yield _Accepted(scan, self._loop.twins(scan, settings, region).region)
            return (yield from self._loop.run(scan, settings, region))

        def done(result: Result) -> None:
            if suggest:
                desk.view.settings.set("target", result.target)
            self._conclude(result)

        desk.runner.start(job(), done, lambda event: self.follow(event, settings), self.aborted)
        desk.view.say("Starting…")

    def follow(self, event: Event, settings: Settings) -> None:
        """Show an event of a search, whether Run began it or a volume did."""
        self._scans.describe(event)
        if isinstance(event, _Accepted | Choosing):
            self._begin(_Accepted(event.scan, getattr(event, "region", None)), settings)
        elif isinstance(event, Result):
            self.result, self._target = event, event.target
            self.record(last_frame(event))
        else:
            self.record(event)

    def _begin(self, accepted: _Accepted, settings: Settings) -> None:
        old, geometry = self.result, accepted.scan.geometry
        # Redoing a run that was stopped loses nothing.
        redo = (
            old is not None
            and old.status == Status.STOPPED
            and (old.settings, old.scan.geometry) == (settings, geometry)
            and np.array_equal(old.scan.sinogram, accepted.scan.sinogram)
            and np.array_equal(np.asarray(old.region), np.asarray(accepted.region))
        )
        self.retire(keep=not redo)
        self._settings = settings
        self._target = target_of(settings)
        self.history = History(make_grid(geometry, settings.size, settings.pixel_size_mm).size)
        self._desk.stage.show(self._desk.stage.scene, afresh=True)

    def record(self, event: Event) -> None:
        """Put a preview or a finished step on the canvas."""
        if self.history is None:
            return
        if isinstance(event, Preview):
            self.history.preview(event)
        elif isinstance(event, Frame):
            self.history.add(event)
        else:
            return
        # The contrast follows the first solve, then holds still so that steps can be compared.
        if len(self.history.planes) <= isinstance(event, Frame):
            self._limits = display_limits(event.image)
        self._plane = len(self.history.stacks[0]) - 1
        if not self._redraw.isActive():
            self._redraw.start(_REDRAW_MS if self.history.revision > 1 else 0)

    def _conclude(self, result: Result) -> None:
        self.result, self._target = result, result.target
        self.record(last_frame(result))
        self._limits = display_limits(result.reconstruction)
        self.show()
        self._desk.view.say(result.message, result.warnings)

    def settle(self) -> None:
        """Draw what is pending now, so that it does not come back over another scene."""
        if self._redraw.isActive():
            self.draw(move_slider=True)

    def aborted(self) -> None:
        if self.history is not None:
            self.history.drop_preview()
            self._plane = max(0, len(self.history.planes) - 1)
            self.draw(move_slider=True)
            if not self.history.planes:
                self._desk.stage.show(None)
        stopped_run = self.result is not None and self.result.status == Status.STOPPED
        self._desk.view.say(self.result.message if self.result and stopped_run else "Stopped.")

    def show(self) -> None:
        self._desk.view.open_tab("Curve")
        self.draw(move_slider=True, afresh=True)

    def draw(self, *, move_slider: bool = False, afresh: bool = False) -> None:
        self._redraw.stop()
        history, label = self.history, SIMILARITY_LABELS[self._settings.similarity]
        curve = (
            list(history.curve.values()) if history else [],
            self.current,
            self._target,
            band_of(self._settings),
            label,
        )
        self._desk.view.curve.show_curve(*curve)
        if history is None or not history.stacks:
            return
        first, second, apart = history.stacks
        stage, key = self._desk.stage, (id(history), tuple(curve[0]), *curve[1:])
        old = stage.scene.cells[3] if stage.scene and stage.scene.name == "Curve" else None
        picture = old.data if old and old.revision == key else curve_picture(*curve)
        cells = [
            Cell("a", "Grid A", first, self._limits, history.revision),
            Cell("b", "Grid B, turned back", second, self._limits, history.revision),
            Cell(
                "apart",
                "Where they disagree",
                apart,
                (0, min(1, 6 * (1 - self._target))),
                history.planes[-1:],
                {"colormap": "inferno"},
            ),
            Cell("curve", f"{label} curve", picture, None, key, curve_placing(first.shape[-1])),
        ]
        result = self.finished() if self.result else None
        plane = self._plane if move_slider else None
        stage.show(Scene("Curve", cells, (2, 2), plane=plane, linked=("a", "b"), result=result), afresh=afresh)

    def slider_moved(self) -> None:
        stage = self._desk.stage
        if self.history and not stage.working and stage.scene and stage.scene.name == "Curve":
            self._plane = stage.plane()
            self.draw()

    def _pick(self, step: Step) -> None:
        if self.history and step in self.history.planes:
            self._plane = self.history.planes.index(step)
            self.show()
        else:
            self._desk.attempt(lambda: self.try_alpha(step.alpha))

    def _solve_at(self, alpha: float, then: Callable[[Result], None]) -> None:
        base = self.finished()
        job = self._loop.run(base.scan, base.settings.replace(alpha=alpha), base.region)
        self._desk.runner.start(job, then, self.record, self.aborted)

    def try_alpha(self, alpha: float) -> None:
        def done(tried: Result) -> None:
            self.record(last_frame(tried))
            self.show()
            self._desk.view.say(f"Showing {caption(tried.steps[-1])}. Press Use this to adopt it.", tried.warnings)

        if not self._desk.runner.busy:
            self._solve_at(alpha, done)

    def use_this(self) -> None:
        base, step = self.finished(), self.current
        if step is None:
            raise InputError("No finished step is on show. Move the slider to one, or click the curve.")

        def done(adopted: Result) -> None:
            target = as_target(adopted.ssim)
            self._desk.view.settings.set("target", target)
            self._has_layer = False
            message = f"Adopted {caption(adopted.steps[-1])}; the target is now {target:.3f}."
            settings = adopted.settings.replace(target=target)
            self._conclude(
                replace(
                    adopted,
                    steps=(*base.steps, *adopted.steps),
                    target=target,
                    settings=settings,
                    message=message,
                )
            )

        self._solve_at(step.alpha, done)

    def sweep(self) -> None:
        result = self.finished()

        def job() -> Job[list[str]]:
            twins = self.twins(result)
            steps = yield from sweep(twins)
            return curve_warnings(twins.problem, steps, result.steps[-1], twins.least_residual)

        def done(warnings: list[str]) -> None:
            self.record(last_frame(result))
            self.show()
            self._desk.view.say("The curve is filled in. Click a point to see it, and Use this to adopt it.", warnings)

        self._desk.runner.start(job(), done, self.record, self.aborted)
