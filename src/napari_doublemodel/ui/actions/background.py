"""Solving in idle moments what the slider and the views may need next."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Event, Job
from napari_doublemodel.choose.records import Measurement, Result, grid_of
from napari_doublemodel.choose.removed import removed_image
from napari_doublemodel.choose.twins import Precision
from napari_doublemodel.solve.direct import direct_slice
from napari_doublemodel.solve.solver import TIGHT
from napari_doublemodel.ui.actions.context import Context
from napari_doublemodel.ui.study import Study

# Tight states are kept, and make the best start for the next; but a slow alpha must not hold up the others.
_PRECISION = Precision(TIGHT, 60)


@dataclass(frozen=True, eq=False)
class _Direct(Event):
    image: F32


@dataclass(frozen=True, eq=False)
class _Removed(Event):
    alpha: float
    image: F32


def _keep(study: Study, event: Event) -> None:
    if isinstance(event, _Direct):
        study.fbp = event.image
    elif isinstance(event, _Removed):
        study.removed[event.alpha] = event.image
    elif isinstance(event, Measurement):
        study.add(event)


class Background:
    """It works a little at a time, and anything that the user asks for comes first."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._solving: tuple[object, ...] = ()
        self._failed: Study | None = None
        context.on(context.stage.rested, self._fill_in)

    def _fill_in(self) -> None:
        session = self._context.session
        runner = self._context.runner
        study = session.study
        if runner.busy or study is None or study.result is None or study is self._failed:
            return
        measurements = session.wanted_removed()
        alphas = [] if measurements else session.wanted_alphas()[:1]
        wanted = (study, *alphas, *measurements)
        if study.fbp is not None and not measurements and not alphas:
            return
        if runner.working_in_background and self._solving == wanted:
            return
        self._solving = wanted

        def failed() -> None:
            self._failed = study

        job = self._job(study.result, study.fbp is None, measurements, alphas)
        runner.start_in_background(job, lambda _: session.change(), partial(_keep, study), failed)

    def _job(
        self, result: Result, lacks_fbp: bool, measurements: Sequence[Measurement], alphas: Sequence[float]
    ) -> Job[None]:
        if lacks_fbp:
            yield _Direct(direct_slice(result.scan, grid_of(result)))
        for measured in measurements:
            assert measured.residual is not None
            yield _Removed(measured.step.alpha, removed_image(measured.residual, result.scan.geometry, grid_of(result)))
        for alpha in alphas:
            yield (yield from self._context.twins(result).measure(alpha, _PRECISION))
