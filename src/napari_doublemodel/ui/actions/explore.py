"""Moving along the curve: the alpha slider, clicks on the plot, and Use this."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.choose.compare import BRACKET_FACTOR, check_factor
from napari_doublemodel.choose.defaults import as_target
from napari_doublemodel.choose.records import Measurement, Result, last_measurement
from napari_doublemodel.choose.twins import FAIR, Precision
from napari_doublemodel.solve.solver import TIGHT
from napari_doublemodel.ui.actions.context import Context, typed_number
from napari_doublemodel.ui.actions.run import Run
from napari_doublemodel.ui.canvas.curve_picture import caption
from napari_doublemodel.ui.session import SLIDER_DECADES, View
from napari_doublemodel.ui.widgets.alpha_tab import SLIDER_STEPS

# The slider snaps to the result within this many of its steps.
_SNAP_STEPS = 2


class Explore:
    """Shows other alphas than the chosen one, and solves them where they are not known yet."""

    def __init__(self, context: Context, run: Run) -> None:
        self._context = context
        self._run = run
        self._adopted: tuple[object, object] | None = None
        """The target's field after Use this, and before it."""
        panel = context.panel
        session = context.session
        context.on(panel.alpha_tab.slider.valueChanged, self._slid)
        context.on(panel.alpha_tab.slider.sliderReleased, lambda: self.try_alpha(self._slider_alpha()))
        context.on(panel.alpha_tab.use.clicked, self.use_this)
        context.on(panel.bar.factor.native.editingFinished, self._set_factor)
        panel.alpha_tab.curve.clicked.connect(lambda alpha: context.attempt(lambda: self.try_alpha(alpha)))
        panel.alpha_tab.curve.step_clicked.connect(lambda index: context.attempt(lambda: self.show_step(index)))
        context.on(panel.bar.by_step.clicked, lambda: session.change(by_step=panel.bar.by_step.isChecked()))
        context.on(panel.bar.step.valueChanged, lambda: self.show_step(panel.bar.step.value()))
        context.on(panel.bar.step_back.clicked, lambda: panel.bar.step.setValue(panel.bar.step.value() - 1))
        context.on(panel.bar.step_on.clicked, lambda: panel.bar.step.setValue(panel.bar.step.value() + 1))
        for view, button in panel.views.items():
            context.on(button.clicked, partial(session.change, view=view))
        for counterpart, button in panel.bar.counterparts.items():
            context.on(button.clicked, partial(session.change, counterpart=counterpart))

    def forget(self) -> None:
        """Another scan does not inherit a target that was adopted for this one."""
        form = self._context.panel.settings
        if self._adopted is not None and form.contents()["target"] == self._adopted[0]:
            form.set("target", self._adopted[1])
        self._adopted = None

    def _set_factor(self) -> None:
        factor = typed_number(self._context.panel.bar.factor, "factor") or BRACKET_FACTOR
        check_factor(factor)
        self._context.session.change(factor=factor)

    def _slider_alpha(self) -> float:
        place = self._context.panel.alpha_tab.slider.value()
        result = self._context.session.require_study().finished()
        return (
            result.alpha
            if abs(place) <= _SNAP_STEPS
            else float(result.alpha * 10 ** (SLIDER_DECADES * place / SLIDER_STEPS))
        )

    def _slid(self) -> None:
        if self._context.panel.alpha_tab.slider.isSliderDown():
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
        if not self._context.panel.alpha_tab.slider.isSliderDown():
            self._context.session.halt()
            self._context.say("Stopped.")

    def try_alpha(self, alpha: float) -> None:
        """Show the solution at this alpha."""
        context = self._context
        study = self._context.session.study
        if study is None or study.result is None or not study.result.alpha or self._run.searching:
            return
        result = study.result

        def show(measured: Measurement) -> None:
            study.show(measured)
            context.session.change()
            adopted = alpha == result.alpha
            context.say(result.message if adopted else f"Showing {caption(measured.step)}. Press Use this to keep it.")

        known = study.measurements.get(alpha)
        if known is not None and (known.step.error <= TIGHT or alpha == result.alpha):
            context.runner.stop_foreground()
            context.session.view = context.session.view if context.session.view != View.SCAN else View.RESULT
            show(known)
        else:
            self._solve_at(alpha, lambda tried: show(last_measurement(tried)))
            context.session.drag(alpha)

    def show_step(self, index: int) -> None:
        """The twins as they were at one step of the run."""
        context = self._context
        study = self._context.session.study
        if study is None or (result := study.result) is None or self._run.searching:
            return
        step = study.history[index]
        held_out = study.history[index] in study.trials

        def show(measured: Measurement) -> None:
            study.show_step(replace(measured, step=step, partial=held_out))
            context.session.change(view=View.TWINS)
            where = f"Step {index + 1} of {len(study.history)}"
            if held_out:
                where += ", with views held out"
            context.say(f"{where}: {caption(step)}.")

        context.runner.stop_foreground()
        if step in study.step_measurements:
            show(study.step_measurements[step])
            return

        def job() -> Job[Measurement]:
            twins = context.twins(result)
            without = twins.views_to_hold_out() if held_out else None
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
            raise InputError("No alpha is shown. Move the slider, or click the curve.")

        def done(adopted: Result) -> None:
            target = as_target(adopted.ssim)
            form = context.panel.settings
            self.forget()
            self._adopted = str(target), form.contents()["target"]
            form.set("target", target)
            message = f"The result now has {caption(adopted.steps[-1])}. That is also the new target."
            steps = (*base.steps, *adopted.steps)
            settings = adopted.settings.replace(target=target)
            self._run.conclude(
                replace(adopted, steps=steps, target=target, settings=settings, message=message), context.session.view
            )

        self._solve_at(alpha, done)
