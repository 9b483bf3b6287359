"""Second opinions: what the classical rules would pick."""

import numpy as np
from qtpy.QtWidgets import QTableWidgetItem

from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.advice import curve_warnings
from napari_doublemodel.choose.compare import RULES, Comparison, check_sigma, compare
from napari_doublemodel.choose.records import Measurement, last_measurement
from napari_doublemodel.ui.actions.context import Context, typed_number
from napari_doublemodel.ui.session import View


class CompareRules:
    """The button "Compare with other rules"."""

    def __init__(self, context: Context) -> None:
        self._context = context
        context.on(context.panel.alpha_tab.compare.clicked, self.compare)

    def compare(self) -> None:
        context = self._context
        study = self._context.session.require_study()
        result = study.finished()
        sigma = typed_number(context.panel.alpha_tab.sigma, "noise level")
        check_sigma(sigma)

        def job() -> Job[tuple[Comparison, list[str]]]:
            twins = context.twins(result)
            found = yield from compare(twins, result, sigma)
            return found, curve_warnings(twins.problem, found.sweep, result.steps[-1], twins.least_misfit)

        def on_event(event: Event) -> None:
            if isinstance(event, Measurement):
                context.session.follow(event)

        def aborted() -> None:
            context.session.follow(last_measurement(result))
            context.say("Stopped.")

        context.session.change(view=View.TWINS)
        context.runner.start(job(), lambda outcome: self._show(*outcome), on_event, aborted)

    def _show(self, comparison: Comparison, warnings: list[str]) -> None:
        panel = self._context.panel
        study = self._context.session.require_study()
        study.rules = measurements = {RULES[name]: measured for name, measured in comparison.picks.items()}
        for measured in reversed(measurements.values()):
            study.show(measured)
        panel.alpha_tab.table.setRowCount(len(measurements))
        panel.alpha_tab.table.setVerticalHeaderLabels(list(measurements))
        for row, step in enumerate(measured.step for measured in measurements.values()):
            texts = (f"{step.alpha:.3g}", f"{step.ssim:.3f}", f"{step.residual:.2%}", f"{step.detail:.3g}")
            for column, text in enumerate(texts):
                panel.alpha_tab.table.setItem(row, column, QTableWidgetItem(text))
        details, scores = np.transpose([(step.detail, step.ssim) for step in comparison.sweep])
        panel.alpha_tab.tradeoff.draw(
            {"": (details, scores)}, {name: (f.step.detail, f.step.ssim) for name, f in measurements.items()}
        )
        self._context.session.change(view=View.RULES)
        source = "estimated from the data" if comparison.sigma_estimated else "as typed"
        self._context.conclude(
            f"The discrepancy principle used a noise level of {comparison.sigma:.3g}, {source}.",
            list(dict.fromkeys((*comparison.result.warnings, *warnings, *comparison.notes))),
            comparison.result.findings,
        )
