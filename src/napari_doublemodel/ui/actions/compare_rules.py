"""Second opinions: what the classical rules would pick."""

import numpy as np
from qtpy.QtWidgets import QTableWidgetItem

from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.advice import curve_warnings
from napari_doublemodel.choose.compare import RULES, Comparison, check_sigma, compare
from napari_doublemodel.choose.records import Frame, last_frame
from napari_doublemodel.ui.actions.desk import Desk, typed_number
from napari_doublemodel.ui.session import View


class CompareRules:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        desk.on(desk.panel.compare.clicked, self.compare)

    def compare(self) -> None:
        desk = self._desk
        study = self._desk.session.require_study()
        result = study.finished()
        sigma = typed_number(desk.panel.sigma, "noise sigma")
        check_sigma(sigma)

        def job() -> Job[tuple[Comparison, list[str]]]:
            twins = desk.twins(result)
            found = yield from compare(twins, result, sigma)
            return found, curve_warnings(twins.problem, found.sweep, result.steps[-1], twins.least_residual)

        def on_event(event: Event) -> None:
            if isinstance(event, Frame):
                desk.session.follow(event)

        def aborted() -> None:
            desk.session.follow(last_frame(result))
            desk.say("Stopped.")

        desk.session.change(view=View.TWINS)
        desk.runner.start(job(), lambda outcome: self._show(*outcome), on_event, aborted)

    def _show(self, comparison: Comparison, warnings: list[str]) -> None:
        panel = self._desk.panel
        study = self._desk.session.require_study()
        study.rules = frames = {RULES[name]: frame for name, frame in comparison.picks.items()}
        for frame in reversed(frames.values()):
            study.show(frame)
        panel.table.setRowCount(len(frames))
        panel.table.setVerticalHeaderLabels(list(frames))
        for row, step in enumerate(frame.step for frame in frames.values()):
            texts = (f"{step.alpha:.3g}", f"{step.ssim:.3f}", f"{step.residual:.2%}", f"{step.detail:.3g}")
            for column, text in enumerate(texts):
                panel.table.setItem(row, column, QTableWidgetItem(text))
        details, scores = np.transpose([(step.detail, step.ssim) for step in comparison.sweep])
        panel.tradeoff.draw({"": (details, scores)}, {name: (f.step.detail, f.step.ssim) for name, f in frames.items()})
        self._desk.session.change(view=View.RULES)
        source = "estimated from the data" if comparison.sigma_estimated else "as typed"
        self._desk.conclude(
            f"The discrepancy principle used a noise sigma of {comparison.sigma:.3g}, {source}.",
            list(dict.fromkeys((*comparison.result.warnings, *warnings, *comparison.notes))),
            comparison.result.findings,
        )
