"""The window's state. It knows neither Qt nor napari; the widgets and the canvas follow it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event
from napari_doublemodel.choose.compare import BRACKET_FACTOR
from napari_doublemodel.choose.defaults import target_of
from napari_doublemodel.choose.records import (
    Measurement,
    Preview,
    Result,
    Status,
    display_limits,
    last_measurement,
    typed_target,
)
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.quantify.fewer_views import FewerViews
from napari_doublemodel.result.naming import names_of
from napari_doublemodel.scan.geometry import detector_pixel_mm
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.ui.measuring import Measuring
from napari_doublemodel.ui.results import Compared, Kept, Way
from napari_doublemodel.ui.study import SLIDER_FACTORS, Study

SLIDER_DECADES = 1.0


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
    COMPARE = "Compare"
    LABELS = "Labels"
    FEWER_VIEWS = "Fewer views"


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
    path: Path | None = None
    method: str = ""
    fdk_method: str = ""
    """How each was made, in a few words."""

    @property
    def cut_point(self) -> tuple[int, ...]:
        """The voxel [z, y, x] that the three cuts go through."""
        return self.point or tuple(length // 2 for length in self.data.shape)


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
        self.kept: list[Kept] = []
        """The results of all the scans, oldest first."""
        self.compared: Compared | None = None
        self.way = Way.CURTAIN
        self.measuring: Measuring | None = None
        self.fewer_views: FewerViews | None = None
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
        if self.view == View.LABELS and self.current_measuring is None:
            self.view = View.VOLUME if self.exports_volume else View.RESULT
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
            View.COMPARE: self.compared is not None,
            View.LABELS: self.measuring is not None,
            View.FEWER_VIEWS: self.fewer_views is not None,
        }
        return needs.get(view, self.result is not None)

    @property
    def exports_volume(self) -> bool:
        """Whether the result in hand is the volume, and not the slice."""
        if self.view == View.COMPARE and self.compared is not None:
            return self.compared.first.run is None
        if self.view == View.LABELS and self.measuring is not None:
            return self.measuring.subject.run is None
        return self.volume is not None and (self.view == View.VOLUME or self.result is None)

    @property
    def in_hand(self) -> Kept | None:
        """The entry of the list that is on show, or that was last."""
        if self.exports_volume and (volume := self.volume) is not None:
            wanted = volume.path, volume.show_fdk and volume.fdk is not None
            return next((each for each in self.kept if (each.volume_path, each.is_fdk) == wanted), None)
        return None if self.result is None else self.entry_of(self.result)

    @property
    def picture_key(self) -> object:
        """It changes whenever the voxels in hand do."""
        if self.exports_volume and self.volume is not None:
            return self.volume.path, self.volume.show_fdk, self.volume.revision, self.volume.method
        # A measurement holds its picture, so no other can get that identity.
        return id(self.study.measured.image) if self.study and self.study.measured and not self.study.dragged else None

    @property
    def current_measuring(self) -> Measuring | None:
        """The measurement, for as long as it is of the voxels in hand."""
        return self.measuring if self.measuring is not None and self.measuring.of == self.picture_key else None

    def entry_of(self, result: Result) -> Kept | None:
        return next((each for each in self.kept if each.run and each.run.reconstruction is result.reconstruction), None)

    def keep(self, new: Kept, *, in_place_of: Kept | None = None) -> None:
        """Put a result into the list. An entry that it replaces keeps its place."""
        if in_place_of is None:
            self.kept.append(new)
        else:
            vars(in_place_of).update(vars(new))
        for each, name in zip(self.kept, names_of([each.voxels for each in self.kept]), strict=True):
            each.name = name

    def shows(self, way: Way) -> bool:
        """Whether two images are being compared in this way, be they two alphas or two results."""
        return self.view.value == way.value or (self.view == View.COMPARE and self.way == way)

    @property
    def picture_px(self) -> int:
        """The width of the images that are being compared."""
        if self.view == View.COMPARE and self.compared is not None:
            return len(self.compared.image)
        return 1 if self.result is None else len(self.result.reconstruction)

    @property
    def spare_detail(self) -> float:
        """How many times finer the detector is than the picture on show."""
        if self.view == View.VOLUME and self.volume is not None:
            return self.volume.voxel[1] / (self.volume.detector_pixel or math.inf)
        return self.result.pixel_size_mm / detector_pixel_mm(self.result.scan.geometry) if self.result else 0.0

    def begin(self, scan: Scan, settings: Settings, region: Mask | None = None) -> None:
        """Start a new study."""
        target = None if settings.target == "auto" or settings.alpha else target_of(settings)
        self.change(study=Study(scan, settings, target, region=region), scan=scan, view=View.TWINS)

    def follow(self, event: Event) -> None:
        """Show an event of the search."""
        if (study := self.study) is None:
            return
        if isinstance(event, Preview):
            study.live = event
            study.theta_deg = event.theta_deg
            study.limits = study.limits if study.measured else display_limits(event.image)
        elif isinstance(event, Measurement):
            if event.partial and study.result is not None:
                return  # another rule's trial is no step of the run
            study.show(event)
            if event.partial:
                study.show_step(event)
        elif isinstance(event, Result):
            study.result = event
            study.target = typed_target(event)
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
        study.trials = study.trials or [step for step in result.explored if step.held_out_error is not None]
        known = {step.alpha for step in (*study.trials, *study.curve.values())}
        study.curve |= {step.alpha: step for step in result.explored if step.alpha not in known}
        study.curve |= {step.alpha: step for step in result.steps}
        study.result = result
        study.settings = result.settings
        study.target = typed_target(result)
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
        factors = dict.fromkeys((*waiting.get(self.view, ()), *SLIDER_FACTORS))
        return [result.alpha * factor for factor in factors if self.study.around(factor) is None]
