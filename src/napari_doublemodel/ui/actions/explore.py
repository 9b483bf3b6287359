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
from napari_doublemodel.choose.records import Frame, Result, grid_of, last_frame
from napari_doublemodel.choose.twins import FAIR, Precision
from napari_doublemodel.solve.direct import direct_slice
from napari_doublemodel.solve.solver import TIGHT
from napari_doublemodel.ui.actions.context import Context, typed_number
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.canvas.curve_picture import caption
from napari_doublemodel.ui.session import SLIDER_DECADES, Study, View
from napari_doublemodel.ui.widgets.panel import SLIDER_STEPS

# Tight states are kept, and make the best start for the next; but a slow alpha must not hold up the others.
_BACKGROUND = Precision(TIGHT, 60)
# The slider snaps to the result within this many of its steps.
_SNAP_STEPS = 2


@dataclass(frozen=True, eq=False)
class _Direct(Event):
    image: F32


class Explore:
    """Shows other alphas than the chosen one, and solves them where they are not known yet."""

    def __init__(self, context: Context, run: Run) -> None:
        self._context = context
        self._run = run
        self._solving: tuple[object, ...] = ()
        self._failed: Study | None = None
        panel = context.panel
        session = context.session
        context.on(panel.alpha.valueChanged, self._slid)
        context.on(panel.alpha.sliderReleased, lambda: self.try_alpha(self._slider_alpha()))
        context.on(panel.use.clicked, self.use_this)
        context.on(panel.factor.native.editingFinished, self._set_factor)
        panel.curve.clicked.connect(lambda alpha: context.attempt(lambda: self.try_alpha(alpha)))
        panel.curve.step_clicked.connect(lambda index: context.attempt(lambda: self.show_step(index)))
        context.on(panel.by_step.clicked, lambda: session.change(by_step=panel.by_step.isChecked()))
        context.on(panel.step.valueChanged, lambda: self.show_step(panel.step.value()))
        context.on(panel.step_back.clicked, lambda: panel.step.setValue(panel.step.value() - 1))
        context.on(panel.step_on.clicked, lambda: panel.step.setValue(panel.step.value() + 1))
        for view, button in panel.views.items():
            context.on(button.clicked, partial(session.change, view=view))
        for counterpart, button in panel.counterparts.items():
            context.on(button.clicked, partial(session.change, counterpart=counterpart))

    def _set_factor(self) -> None:
        factor = typed_number(self._context.panel.factor, "factor") or BRACKET_FACTOR
        check_factor(factor)
        self._context.session.change(factor=factor)

    def fill_in(self) -> None:
        """Solve what the slider and the view lack, one alpha at a time, for as long as nothing else is asked for."""
        context = self._context
        study = self._context.session.study
        wanted = self._context.session.wanted_alphas()
        if context.runner.busy or study is None or study.result is None or study is self._failed:
            return
        if (not wanted and study.fbp is not None) or (
            context.runner.working_in_background and self._solving == (study, *wanted[:1])
        ):
            return
        result = study.result
        lacks_fbp = study.fbp is None
        self._solving = (study, *wanted[:1])

        def job() -> Job[None]:
            if lacks_fbp:
                yield _Direct(direct_slice(result.scan, grid_of(result)))
            for alpha in wanted[:1]:
                yield (yield from context.twins(result).measure(alpha, _BACKGROUND))

        def on_event(event: Event) -> None:
            if isinstance(event, _Direct):
                study.fbp = event.image
            elif isinstance(event, Frame):
                study.add(event)

        def failed() -> None:
            self._failed = study

        context.runner.start_in_background(job(), lambda _: context.session.change(), on_event, failed)

    def _slider_alpha(self) -> float:
        place = self._context.panel.alpha.value()
        result = self._context.session.require_study().finished()
        return (
            result.alpha
            if abs(place) <= _SNAP_STEPS
            else float(result.alpha * 10 ** (SLIDER_DECADES * place / SLIDER_STEPS))
        )

    def _slid(self) -> None:
        if self._context.panel.alpha.isSliderDown():
            self._context.runner.stop_foreground()
            self._context.session.drag(self._slider_alpha())
        else:
            self.try_alpha(self._slider_alpha())

    def _solve_at(self, alpha: float, then: Callable[[Result], None]) -> None:
        context = self._context
        base = self._context.session.require_study().finished()
        context.runner.start(
            context.loop.run(base.scan, base.settings.replace(alpha=alpha), base.region), then, on_abort=self._dropped
        )

    def _dropped(self) -> None:
        if not self._context.panel.alpha.isSliderDown():
            self._context.session.halt()
            self._context.say("Stopped.")

    def try_alpha(self, alpha: float) -> None:
        """Show the solution at this alpha."""
        context = self._context
        study = self._context.session.study
        if study is None or study.result is None or self._run.searching:
            return
        result = study.result

        def show(frame: Frame) -> None:
            study.show(frame)
            context.session.change()
            adopted = alpha == result.alpha
            context.say(result.message if adopted else f"Showing {caption(frame.step)}. Press Use this to adopt it.")

        known = study.frames.get(alpha)
        if known is not None and (known.step.error <= TIGHT or alpha == result.alpha):
            context.runner.stop_foreground()
            context.session.view = context.session.view if context.session.view != View.SCAN else View.RESULT
            show(known)
        else:
            self._solve_at(alpha, lambda tried: show(last_frame(tried)))
            context.session.drag(alpha)

    def show_step(self, index: int) -> None:
        """The twins as they were at one step of the run."""
        context = self._context
        study = self._context.session.study
        if study is None or (result := study.result) is None or self._run.searching:
            return
        step = study.history[index]
        held_out = study.history[index] in study.trials

        def show(frame: Frame) -> None:
            study.show_step(replace(frame, step=step, partial=held_out))
            context.session.change(view=View.TWINS)
            where = f"Step {index + 1} of {len(study.history)}"
            if held_out:
                where += ", with views held out"
            context.say(f"{where}: {caption(step)}.")

        context.runner.stop_foreground()
        if step in study.step_frames:
            show(study.step_frames[step])
            return

        def job() -> Job[Frame]:
            twins = context.twins(result)
            without = held_out_views(twins.problem.averaging.geometry, len(result.reconstruction)) if held_out else None
            return (
                yield from twins.measure(step.alpha, Precision(max(step.error, TIGHT), FAIR.most_iterations), without)
            )

        # A reopened run holds only its last step's images, and a long one has dropped its first.
        context.runner.start(job(), show, on_abort=self._dropped)

    def use_this(self) -> None:
        """Make the alpha on show the result."""
        context = self._context
        study = self._context.session.require_study()
        base = study.finished()
        alpha = study.alpha
        if alpha is None:
            raise InputError("No alpha is on show. Move the slider, or click the curve.")

        def done(adopted: Result) -> None:
            target = as_target(adopted.ssim)
            context.panel.settings.set("target", target)
            study.is_kept_in_layer = False
            message = f"Adopted {caption(adopted.steps[-1])}; the target is now {target:.3f}."
            steps = (*base.steps, *adopted.steps)
            settings = adopted.settings.replace(target=target)
            self._run.conclude(
                replace(adopted, steps=steps, target=target, settings=settings, message=message), context.session.view
            )

        self._solve_at(alpha, done)
