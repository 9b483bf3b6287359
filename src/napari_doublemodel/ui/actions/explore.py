"""Moving along the curve: the alpha slider, clicks on the plot, and Use this."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.compare import BRACKET_FACTOR, check_factor
from napari_doublemodel.choose.defaults import as_target
from napari_doublemodel.choose.held_out import held_out_views
from napari_doublemodel.choose.records import Frame, Result, last_frame
from napari_doublemodel.choose.twins import FAIR
from napari_doublemodel.solve.direct import direct_slice
from napari_doublemodel.solve.solver import TIGHT
from napari_doublemodel.ui.actions.desk import Desk, typed_number
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.canvas.curve_picture import caption
from napari_doublemodel.ui.session import SLIDER_DECADES, Study, View
from napari_doublemodel.ui.widgets.panel import SLIDER_STEPS

# Tight states are kept, and make the best start for the next; but a slow alpha must not hold up the others.
_BACKGROUND = (TIGHT, 60)
# The slider clings to the result within this many of its steps.
_CLING = 2


@dataclass(frozen=True, eq=False)
class _Direct(Event):
    image: F32


class Explore:
    def __init__(self, desk: Desk, run: Run) -> None:
        self._desk = desk
        self._run = run
        self._solving: tuple[object, ...] = ()
        self._failed: Study | None = None
        panel = desk.panel
        session = desk.session
        desk.on(panel.alpha.valueChanged, self._slid)
        desk.on(panel.alpha.sliderReleased, lambda: self.try_alpha(self._slider_alpha()))
        desk.on(panel.use.clicked, self.use_this)
        desk.on(panel.factor.native.editingFinished, self._set_factor)
        panel.curve.clicked.connect(lambda alpha: desk.attempt(lambda: self.try_alpha(alpha)))
        panel.curve.step_clicked.connect(lambda index: desk.attempt(lambda: self.show_step(index)))
        desk.on(panel.by_step.clicked, lambda: session.change(by_step=panel.by_step.isChecked()))
        desk.on(panel.step.valueChanged, lambda: self.show_step(panel.step.value()))
        desk.on(panel.step_back.clicked, lambda: panel.step.setValue(panel.step.value() - 1))
        desk.on(panel.step_on.clicked, lambda: panel.step.setValue(panel.step.value() + 1))
        for view, button in panel.views.items():
            desk.on(button.clicked, partial(session.change, view=view))
        for rival, button in panel.rivals.items():
            desk.on(button.clicked, partial(session.change, rival=rival))

    def _set_factor(self) -> None:
        factor = typed_number(self._desk.panel.factor, "factor") or BRACKET_FACTOR
        check_factor(factor)
        self._desk.session.change(factor=factor)

    def fill_in(self) -> None:
        """Solve what the slider and the view lack, one alpha at a time, for as long as nothing else is asked for."""
        desk = self._desk
        study = self._desk.session.study
        wanted = self._desk.session.wanted_alphas()
        if desk.runner.busy or study is None or study.result is None or study is self._failed:
            return
        if (not wanted and study.fbp is not None) or (desk.runner.idling and self._solving == (study, *wanted[:1])):
            return
        result = study.result
        lacks_fbp = study.fbp is None
        self._solving = (study, *wanted[:1])

        def job() -> Job[None]:
            if lacks_fbp:
                yield _Direct(direct_slice(result.scan, len(result.reconstruction), result.pixel_size_mm))
            for alpha in wanted[:1]:
                yield (yield from desk.twins(result).measure(alpha, _BACKGROUND))

        def on_event(event: Event) -> None:
            if isinstance(event, _Direct):
                study.fbp = event.image
            elif isinstance(event, Frame):
                study.add(event)

        def failed() -> None:
            self._failed = study

        desk.runner.start_idly(job(), lambda _: desk.session.change(), on_event, failed)

    def _slider_alpha(self) -> float:
        place = self._desk.panel.alpha.value()
        result = self._desk.session.require_study().finished()
        return (
            result.alpha
            if abs(place) <= _CLING
            else float(result.alpha * 10 ** (SLIDER_DECADES * place / SLIDER_STEPS))
        )

    def _slid(self) -> None:
        if self._desk.panel.alpha.isSliderDown():
            self._desk.runner.stop_foreground()
            self._desk.session.drag(self._slider_alpha())
        else:
            self.try_alpha(self._slider_alpha())

    def _solve_at(self, alpha: float, then: Callable[[Result], None]) -> None:
        desk = self._desk
        base = self._desk.session.require_study().finished()
        desk.runner.start(
            desk.loop.run(base.scan, base.settings.replace(alpha=alpha), base.region), then, on_abort=self._dropped
        )

    def _dropped(self) -> None:
        if not self._desk.panel.alpha.isSliderDown():
            self._desk.session.halt()
            self._desk.say("Stopped.")

    def try_alpha(self, alpha: float) -> None:
        desk = self._desk
        study = self._desk.session.study
        if study is None or study.result is None or self._run.searching:
            return
        result = study.result

        def show(frame: Frame) -> None:
            study.show(frame)
            desk.session.change()
            adopted = alpha == result.alpha
            desk.say(result.message if adopted else f"Showing {caption(frame.step)}. Press Use this to adopt it.")

        known = study.frames.get(alpha)
        if known is not None and (known.step.error <= TIGHT or alpha == result.alpha):
            desk.runner.stop_foreground()
            desk.session.view = desk.session.view if desk.session.view != View.SCAN else View.RESULT
            show(known)
        else:
            self._solve_at(alpha, lambda tried: show(last_frame(tried)))
            desk.session.drag(alpha)

    def show_step(self, index: int) -> None:
        """The twins as they were at one step of the run."""
        desk = self._desk
        study = self._desk.session.study
        if study is None or (result := study.result) is None or self._run.searching:
            return
        step = study.history[index]
        held_out = study.history[index] in study.trials

        def show(frame: Frame) -> None:
            study.show_step(replace(frame, step=step, partial=held_out))
            desk.session.change(view=View.TWINS)
            where = f"Step {index + 1} of {len(study.history)}{', with views held out' * held_out}"
            desk.say(f"{where}: {caption(step)}.")

        desk.runner.stop_foreground()
        if step in study.stepped:
            show(study.stepped[step])
            return

        def job() -> Job[Frame]:
            twins = desk.twins(result)
            without = held_out_views(result.scan.geometry, len(result.reconstruction)) if held_out else None
            return (yield from twins.measure(step.alpha, (max(step.error, TIGHT), FAIR[1]), without))

        # A reopened run holds only its last step's images, and a long one has dropped its first.
        desk.runner.start(job(), show, on_abort=self._dropped)

    def use_this(self) -> None:
        desk = self._desk
        study = self._desk.session.require_study()
        base = study.finished()
        alpha = study.alpha
        if alpha is None:
            raise InputError("No alpha is on show. Move the slider, or click the curve.")

        def done(adopted: Result) -> None:
            target = as_target(adopted.ssim)
            desk.panel.settings.set("target", target)
            study.has_layer = False
            message = f"Adopted {caption(adopted.steps[-1])}; the target is now {target:.3f}."
            steps = (*base.steps, *adopted.steps)
            settings = adopted.settings.replace(target=target)
            self._run.conclude(
                replace(adopted, steps=steps, target=target, settings=settings, message=message), desk.session.view
            )

        self._solve_at(alpha, done)
