"""The button "What can I still see?"."""

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.choose.detail import Detail, measure_detail
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.session import View


class MeasureDetail:
    """Measures what small features keep at the alpha that is shown."""

    def __init__(self, context: Context) -> None:
        self._context = context
        context.on(context.panel.alpha_tab.measure_detail.clicked, self._measure)

    def _measure(self) -> None:
        context = self._context
        study = context.session.require_study()
        result = study.finished()
        alpha = study.alpha or result.alpha

        def job() -> Job[Detail]:
            return study.details.get(alpha) or (yield from measure_detail(context.twins(result), alpha))

        def done(detail: Detail) -> None:
            study.details[alpha] = detail
            context.session.change(view=View.REMOVED)
            context.say(detail.sentence)

        context.runner.start(job(), done, on_abort=lambda: context.say("Stopped."))
