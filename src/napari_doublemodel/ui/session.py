"""The window's state. It knows neither Qt nor napari; the widgets and the canvas follow it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event
from napari_doublemodel.choose.compare import BRACKET_FACTOR
from napari_doublemodel.choose.defaults import target_of
from napari_doublemodel.choose.detail import Detail
from napari_doublemodel.choose.records import (
    Measurement,
    Preview,
    Result,
    Status,
    Step,
    display_limits,
    last_measurement,
)
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.scan.geometry import detector_pixel_mm
from napari_doublemodel.scan.scan import Scan

MEMORY_CAP_BYTES = 256 * 2**20
SLIDER_DECADES = 1.0
# The slider's solutions, as factors of the result's alpha, nearest first.
_SLIDER_FACTORS = (2, 1 / 2, 4, 1 / 4, 10, 1 / 10)


class View(StrEnum):
    """What the canvas can show. The values are the labels of the buttons."""

    SCAN = "Scan"
    PREVIEW = "Preview"
    TWINS = "Twins"
    RESULT = "Result"
    CURTAIN = "Curtain"
    SIDE = "Side by side"
    REMOVED = "Removed"
    MISFIT = "Misfit"
    RULES = "Rules"
    VOLUME = "Volume"


class Counterpart(StrEnum):
    """What the curtain sets against the choice."""

    FBP = "FBP"
    LESS = "less"
    MORE = "more"
    TWIN = "the twin"
    BEFORE = "before"


class Cut(StrEnum):
    """How a volume is shown."""

    THREE = "Three cuts"
    SLICES = "Slices"
    ALONG_X = "Cut x"
    ALONG_Y = "Cut y"
    WHOLE = "3D"


@dataclass(frozen=True, eq=False)
class ShownVolume:
    """A volume, and how it is being looked at."""

    name: str
    data: Any
    """[z, y, x], possibly still on disk."""
    voxel: tuple[float, ...]
    unit: str
    value_unit: str = ""
    limits: tuple[float, float] = (0.0, 1.0)
    revision: object = None
    plane: int | None = None
    """Where to put napari's slider, or None to leave it."""
    fdk: Any = None
    cut: Cut = Cut.SLICES
    point: tuple[int, ...] | None = None
    """None for the middle."""
    show_fdk: bool = False
    corner: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Where its first voxel is, in the coordinates of the whole volume."""
    whole: "ShownVolume | None" = None
    """The coarse volume that it is a zoom into."""
    detector_pixel: float | None = None
    stride: int = 1
    """How many of the volume's own voxels lie along one of `data`."""

    @property
    def cut_point(self) -> tuple[int, ...]:
        """The voxel [z, y, x] that the three cuts go through."""
        return self.point or tuple(length // 2 for length in self.data.shape)


def _cap(measurements: dict[Any, Measurement], newest: Measurement) -> None:
    while len(measurements) > max(2 * len(_SLIDER_FACTORS), MEMORY_CAP_BYTES // (3 * newest.image.nbytes)):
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
    """None until held-out views have suggested one."""
    result: Result | None = None
    is_kept_in_layer: bool = False
    """Whether a layer of the user's already holds the result."""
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


class Session:
    """Everything that the window shows. Change it with `change`, and its listeners redraw."""

    def __init__(self) -> None:
        self.view = View.SCAN
        self.counterpart = Counterpart.FBP
        self.study: Study | None = None
        self.scan: Scan | None = None
        """As it was last prepared, while the form still says the same."""
        self.preview: F32 | None = None
        self.volume: ShownVolume | None = None
        self.whole: Result | None = None
        """The result that was zoomed into. It lies under the zoom."""
        self.is_boxing = False
        """Whether the next drag on the canvas draws a box to zoom into."""
        self.has_way_back = False
        self.wants_queue = False
        """Whether the user has asked for the list of many scans, which needs no open scan."""
        self.factor = float(BRACKET_FACTOR)
        self.by_step = False
        """Whether the curve is drawn against the step."""
        self.picked_view = 0
        """On a sinogram, the view that the line is on."""
        self.curtain = 0.5
        self.window = (0.5, 0.5, 1.0)
        """What side by side shows of each image: its centre (y, x) and its height, as shares of the image's."""
        self.listeners: list[Callable[[], None]] = []

    @property
    def result(self) -> Result | None:
        return self.study.result if self.study else None

    @property
    def has_alpha(self) -> bool:
        """Whether there is a result, and it is regularized."""
        return self.result is not None and self.result.alpha > 0

    def require_study(self) -> Study:
        """The study, which must have a result."""
        if self.study is None or self.study.result is None:
            raise InputError("There is no result yet. Press Run first.")
        return self.study

    def change(self, **values: Any) -> None:
        """Set some attributes, and tell the listeners."""
        for name, value in values.items():
            getattr(self, name)  # a slip of the name must not pass
            setattr(self, name, value)
        for listener in self.listeners:
            listener()

    def can_show(self, view: View) -> bool:
        """Whether there is anything for a view to show yet."""
        has_residual = self.result is not None and self.result.misfit is not None
        needs = {
            View.SCAN: True,
            View.PREVIEW: self.preview is not None,
            View.TWINS: self.study is not None and self.study.picture is not None,
            View.SIDE: self.has_alpha,
            View.REMOVED: has_residual,
            View.MISFIT: has_residual,
            View.RULES: bool(self.study and self.study.rules),
            View.VOLUME: self.volume is not None,
        }
        return needs.get(view, self.result is not None)

    @property
    def exports_volume(self) -> bool:
        """Whether Export means the volume, and not the slice."""
        return self.volume is not None and (self.view == View.VOLUME or self.result is None)

    @property
    def spare_detail(self) -> float:
        """How many times finer the detector is than the picture on show."""
        if self.view == View.VOLUME and self.volume is not None:
            return self.volume.voxel[1] / (self.volume.detector_pixel or math.inf)
        return self.result.pixel_size_mm / detector_pixel_mm(self.result.scan.geometry) if self.result else 0.0

    def begin(self, scan: Scan, settings: Settings) -> None:
        """Start a new study."""
        target = None if settings.target == "auto" or settings.alpha else target_of(settings)
        self.change(study=Study(scan, settings, target), scan=scan, view=View.TWINS)

    def follow(self, event: Event) -> None:
        """Show an event of the search."""
        if (study := self.study) is None:
            return
        if isinstance(event, Preview):
            study.live = event
            study.limits = study.limits if study.measured else display_limits(event.image)
        elif isinstance(event, Measurement):
            if event.partial and study.result is not None:
                return  # another rule's trial is no step of the run
            study.show(event)
            if event.partial:
                study.show_step(event)
        elif isinstance(event, Result):
            study.result = event
            study.target = event.target
            study.show(last_measurement(event))
            study.show_step(last_measurement(event))
        else:
            return
        self.change()

    def conclude(self, result: Result, view: View = View.RESULT) -> None:
        """Make this the result, whether it has just been found, adopted or reopened."""
        study = (
            self.study if self.study and self.study.scan is result.scan else Study(result.scan, result.settings, None)
        )
        known = {step.alpha for step in (*study.trials, *study.curve.values())}
        study.curve |= {step.alpha: step for step in result.explored if step.alpha not in known}
        study.curve |= {step.alpha: step for step in result.steps}
        study.result = result
        study.settings = result.settings
        study.target = (
            result.target if result.status != Status.FIXED or result.settings.target == result.target else None
        )
        study.show(last_measurement(result))
        study.show_step(last_measurement(result))
        study.limits = display_limits(result.reconstruction)
        if not result.alpha and self.counterpart in (Counterpart.LESS, Counterpart.MORE):
            self.counterpart = Counterpart.TWIN
        self.change(study=study, scan=result.scan, view=view)

    def halt(self) -> None:
        """Drop the picture of a solve that will not end."""
        if self.study is not None:
            self.study.live = self.study.dragged = None
        self.change(view=self.view if self.can_show(self.view) else View.SCAN)

    def drag(self, alpha: float) -> None:
        """Show an alpha at once, as a blend where it has not been solved."""
        study = self.require_study()
        if alpha in study.measurements:
            study.show(study.measurements[alpha])
        else:
            study.dragged = alpha
        self.change(view=self.view if self.view in (View.CURTAIN, View.SIDE, View.REMOVED) else View.RESULT)

    def wanted_removed(self) -> list[Measurement]:
        """The solutions whose removed part the view is waiting for."""
        if self.study is None or self.view != View.REMOVED:
            return []
        measurements = self.study.measurements.items()
        return [
            measured
            for alpha, measured in measurements
            if measured.residual is not None and alpha not in self.study.removed
        ]

    def wanted_alphas(self) -> list[float]:
        """What is still to be solved around the result: first what the view is waiting for, then nearest first."""
        if self.study is None or (result := self.study.result) is None:
            return []
        if result.status == Status.STOPPED or not self.has_alpha:
            return []
        sides = (1 / self.factor, self.factor)
        waiting = {
            View.SIDE: sides,
            View.CURTAIN: {Counterpart.LESS: sides[:1], Counterpart.MORE: sides[1:]}.get(self.counterpart, ()),
        }
        factors = dict.fromkeys((*waiting.get(self.view, ()), *_SLIDER_FACTORS))
        return [result.alpha * factor for factor in factors if self.study.around(factor) is None]
