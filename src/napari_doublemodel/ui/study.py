"""One run, and all that the window has solved around it."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.choose.advice import outcome
from napari_doublemodel.choose.defaults import as_target, grid_for, theta_of
from napari_doublemodel.choose.detail import Detail
from napari_doublemodel.choose.mask import scored_disc
from napari_doublemodel.choose.records import Measurement, Preview, Result, Status, Step, display_limits
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.scan.scan import Scan

MEMORY_CAP_BYTES = 256 * 2**20
SLIDER_FACTORS = (2, 1 / 2, 4, 1 / 4, 10, 1 / 10)
"""The slider's solutions, as factors of the result's alpha, nearest first."""
_UNFINISHED = (
    "This picture is unfinished: the work was stopped before its first step, and some views may have been held out. "
    "Press Run for a result that you can use."
)


def _cap(measurements: dict[Any, Measurement], newest: Measurement) -> None:
    while len(measurements) > max(2 * len(SLIDER_FACTORS), MEMORY_CAP_BYTES // (3 * newest.image.nbytes)):
        del measurements[next(iter(measurements))]


def _blend(images: Mapping[float, F32], alpha: float) -> F32:
    """Linear in log(alpha), between the nearest two of the images by alpha."""
    alphas = sorted(images)
    place = float(np.interp(math.log(alpha), np.log(alphas), range(len(alphas))))
    below, above = (images[alphas[index]] for index in (math.floor(place), math.ceil(place)))
    return below + np.float32(place % 1) * (above - below)


@dataclass(eq=False)
class Study:
    """One run, and all that has been solved around it."""

    scan: Scan
    settings: Settings
    target: float | None
    """None where the user has set none."""
    result: Result | None = None
    region: Mask | None = None
    theta_deg: float | None = None
    began: float = field(default_factory=time.perf_counter)
    curve: dict[float, Step] = field(default_factory=dict)
    trials: list[Step] = field(default_factory=list)
    """Steps with some views held out."""
    step_measurements: dict[Step, Measurement] = field(default_factory=dict)
    """The pictures of the run's own steps, as they were then. The same cap holds."""
    measurements: dict[float, Measurement] = field(default_factory=dict)
    """By alpha, oldest first. Past the cap the oldest are dropped; their points stay on the curve."""
    measured: Measurement | None = None
    live: Preview | None = None
    live_twin: tuple[Preview, F32] | None = None
    """A preview with its twin rotated back."""
    early_comparison: tuple[Preview, float, F32] | None = None
    """A preview with its score and disagreement, for as long as no step is finished."""
    dragged: float | None = None
    """Where the slider is, while no solution there is on show."""
    limits: tuple[float, float] | None = None
    fbp: F32 | None = None
    before: F32 | None = None
    """The image before the last remedy, before the geometry was found, or with TV before the learned regularizer."""
    before_name: str = "Before"
    rules: Mapping[str, Measurement] = field(default_factory=dict)
    removed: dict[float, F32] = field(default_factory=dict)
    """By alpha: what regularization has removed from each of the `measurements`, once a view has asked for it."""
    details: dict[float, Detail] = field(default_factory=dict)
    """By alpha: what small features keep, where the user has asked."""

    def add(self, measured: Measurement) -> None:
        """Keep a solution, and put it on the curve."""
        alpha = measured.step.alpha
        if measured.partial:
            self.trials.append(measured.step)
            return
        self.measurements.pop(alpha, None)
        self.curve[alpha] = measured.step
        self.measurements[alpha] = measured
        _cap(self.measurements, measured)
        self.removed = {each: image for each, image in self.removed.items() if each in self.measurements}

    @property
    def history(self) -> tuple[Step, ...]:
        """The run's steps in order, beginning with any that held views out."""
        return *self.trials, *(self.result.steps if self.result else ())

    def show_step(self, measured: Measurement) -> None:
        """Show one of `history`, and keep its pictures."""
        self.step_measurements[measured.step] = measured
        _cap(self.step_measurements, measured)
        self.measured = measured
        self.live = None
        self.dragged = None

    def show(self, measured: Measurement) -> None:
        """Keep a solution, and show it."""
        self.add(measured)
        # The contrast follows the first solve, then holds still so that steps can be compared.
        self.limits = self.limits if self.measured else display_limits(measured.image)
        self.measured = measured
        self.live = None
        self.dragged = None

    @property
    def alpha(self) -> float | None:
        """The one on show."""
        if self.dragged:
            return self.dragged
        if self.live:
            return self.live.alpha
        return self.measured.step.alpha if self.measured else None

    @property
    def picture(self) -> F32 | None:
        """The image on show. Between two solutions it is their blend, which is near the solution there."""
        if self.dragged is None or not self.measurements:
            latest = self.live or self.measured
            return latest.image if latest else None
        return _blend({alpha: measured.image for alpha, measured in self.measurements.items()}, self.dragged)

    @property
    def removed_picture(self) -> F32 | None:
        """What was removed from the `picture`, if that is known yet."""
        if self.dragged and self.removed:
            return _blend(self.removed, self.dragged)
        return self.removed.get(self.alpha or 0)

    def around(self, factor: float) -> Measurement | None:
        """The solution at so many times the result's alpha, once it is there."""
        return self.measurements.get(self.result.alpha * factor) if self.result else None

    def finished(self) -> Result:
        """The result, with every other point that has been measured."""
        if self.result is None:
            raise InputError("There is no result yet. Press Run first.")
        own = {step.alpha for step in self.result.steps}
        return replace(self.result, explored=(*self.trials, *(s for s in self.curve.values() if s.alpha not in own)))

    def as_shown(self) -> Result:
        """The result, or the image at another alpha where that is on show."""
        result = self.finished()
        measured = self.measured
        if self.dragged or measured is None or measured.partial:
            raise InputError(
                "The picture on show is only a trial on the way to the result. Go to the last step, or move the "
                "slider of alpha."
            )
        if measured.image is result.reconstruction:
            return result
        return replace(
            result,
            status=Status.FIXED,
            steps=(measured.step,),
            explored=(*result.explored, *result.steps),
            settings=result.settings.replace(alpha=measured.step.alpha),
            reconstruction=measured.image,
            twin=measured.twin,
            disagreement=measured.disagreement,
            misfit=measured.residual,
            message=outcome(Status.FIXED, [measured.step], result.target, 0),
        )

    def twin_of(self, live: Preview) -> F32:
        """Rotated back."""
        if self.live_twin is None or self.live_twin[0] is not live:
            self.live_twin = live, turn_back(live.turned_twin, live.theta_deg)
        return self.live_twin[1]

    def compare_early(self, live: Preview) -> tuple[float, F32]:
        """The twins' score and disagreement before any step is finished, on the scale of what is on show."""
        if self.early_comparison is None or self.early_comparison[0] is not live:
            scale = np.float32(1 / display_limits(live.image)[1])
            mask = scored_disc(len(live.image))
            compare = SIMILARITIES[self.settings.similarity]
            score, disagreement = compare(live.image * scale, self.twin_of(live) * scale, mask)
            self.early_comparison = live, score, disagreement * mask
        return self.early_comparison[1:]

    def as_stopped(self) -> Result | None:
        """The picture on show as a result, for a run that was stopped before it had one."""
        measured = self.measured
        if (live := self.live) is not None:
            score, disagreement = self.compare_early(live)
            measured = Measurement(live.as_step(live.ssim or score), live.image, self.twin_of(live), disagreement)
        if measured is None:
            return None
        grid = grid_for(self.scan.geometry, self.settings)
        return Result(
            status=Status.STOPPED,
            steps=(replace(measured.step, held_out_error=None),),
            target=self.target or as_target(measured.step.ssim),
            reconstruction=measured.image,
            twin=measured.twin,
            disagreement=measured.disagreement,
            pixel_size_mm=grid.pixel_mm,
            theta_deg=self.theta_deg or theta_of(self.settings),
            data_range=display_limits(measured.image)[1],
            message=f"Stopped. The picture at alpha = {measured.step.alpha:.3g} is kept, but it is not finished.",
            warnings=(_UNFINISHED, *self.scan.warnings),
            seconds=time.perf_counter() - self.began,
            scan=self.scan,
            settings=self.settings,
            region=self.region,
            explored=tuple(self.trials),
            findings=self.scan.findings,
            center_mm=grid.center_mm,
        )
