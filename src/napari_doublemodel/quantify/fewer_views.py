"""How few views would do: the same slice from a half, a quarter, an eighth of the views, and so on."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from napari_doublemodel.base.arrays import F32, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress, saying
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.one_pass_problem import why_not_one_pass
from napari_doublemodel.choose.records import Result, grid_of
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.quantify.analysis import percent_text
from napari_doublemodel.quantify.measuring import Subject
from napari_doublemodel.quantify.ranges import Range
from napari_doublemodel.quantify.segmentation import OnePhaseError, Segmentation, segment
from napari_doublemodel.result.overlap import difference_percent
from napari_doublemodel.result.reconstruction import of_run
from napari_doublemodel.scan.angles import spread_views
from napari_doublemodel.scan.geometry import select_views
from napari_doublemodel.scan.scan import Scan

_FEWEST = 12
_MOST_HALVINGS = 6
CLOSE_PERCENT = 10
"""An image that differs by no more than this counts as the same."""
# A porosity counts as the same within so much, or within this share of the smaller phase, whichever is less.
_CLOSE_POROSITY = 0.02
_CLOSE_SHARE = 0.1


class Trial(NamedTuple):
    """The slice from one number of views."""

    n_views: int
    alpha: float
    image: F32
    difference_percent: float
    porosity: Range | None


@dataclass(frozen=True, eq=False)
class FewerViews:
    """The first trial has all the views."""

    result: Result
    trials: list[Trial]
    warnings: list[str]

    def _keeps_porosity(self, trial: Trial) -> bool:
        """Its value is the same, and its range has not grown by more than a few times that allowance."""
        own, whole = trial.porosity, self.trials[0].porosity
        if own is None or whole is None:
            return False
        allowed = min(_CLOSE_POROSITY, _CLOSE_SHARE * min(whole.value, 1 - whole.value))
        return abs(own.value - whole.value) <= allowed and own.high - own.low <= whole.high - whole.low + 2 * allowed

    @property
    def sentence(self) -> str:
        """Each answer is the last before the first trial that fails."""
        whole = self.trials[0]

        def last_good(are_good: list[bool]) -> Trial:
            return self.trials[max([*are_good, False].index(False) - 1, 0)]

        def count(trial: Trial) -> str:
            return f"all {whole.n_views} views" if trial is whole else f"{trial.n_views} views"

        for_image = last_good([trial.difference_percent <= CLOSE_PERCENT for trial in self.trials])
        needs = f"an image within {CLOSE_PERCENT} % of this one needs {count(for_image)}"
        for_porosity = last_good(list(map(self._keeps_porosity, self.trials)))
        if for_porosity.porosity is not None:
            needs += (
                f", and the same porosity needs {count(for_porosity)}, which give {percent_text(for_porosity.porosity)}"
            )
        return f"If the exposure of each view stays the same, {needs}."


def with_views(scan: Scan, n_views: int) -> Scan:
    """Evenly spaced ones. All that was found with all the views, such as the axis, is kept."""
    views = spread_views(len(scan.sinogram), n_views)
    slab = scan.slab and replace(scan.slab, data=scan.slab.data[views], prepare_again=None)
    return replace(scan, sinogram=scan.sinogram[views], geometry=select_views(scan.geometry, views), slab=slab)


def _settings_for(scan: Scan, whole: Result) -> Settings:
    """Each trial chooses its own alpha, with the algorithm that one would then take."""
    settings = whole.settings.replace(alpha=None, start_alpha=None, max_attenuation=whole.max_attenuation)
    if whole.settings.alpha is not None:
        settings = settings.replace(target="auto")
    if settings.algorithm == "one-pass" and why_not_one_pass(scan.geometry, grid_of(whole)):
        return settings.replace(algorithm="iterative", target="auto")
    return settings


def require_views_to_spare(n_views: int) -> None:
    """Refuse a scan that cannot be halved."""
    if n_views < 2 * _FEWEST:
        raise InputError(
            f"This scan has only {n_views} views, and half of them are too few to try. It needs {2 * _FEWEST}."
        )


def _trial(whole: Result, n_views: int, like: Segmentation | None) -> Job[Trial]:
    loop = Loop()
    scan = with_views(whole.scan, n_views)
    run = yield from loop.run(scan, _settings_for(scan, whole), whole.region)
    porosity = None
    if like is not None:
        with suppress(OnePhaseError):  # too few views leave no two phases
            own = yield from segment(of_run(run), like.planes[0].region)
            own = replace(own, drawn=like.drawn, envelope=like.envelope)
            own = own if like.is_proposed else replace(own, threshold=like.threshold, is_proposed=False)
            porosity = (yield from Subject(of_run(run), run, loop=loop).analysed(own)).porosity
    difference = difference_percent(run.reconstruction, whole.reconstruction) or 0.0
    return Trial(n_views, run.alpha, run.reconstruction, difference, porosity)


def fewer_views_job(whole: Result, region: Array | None = None, threshold: float | None = None) -> Job[FewerViews]:
    """Every porosity is measured in one `region`, which by default is the envelope that all the views give."""
    n_views = len(whole.scan.sinogram)
    require_views_to_spare(n_views)
    try:
        like: Segmentation | None = yield from segment(of_run(whole), region, threshold)
        assert like is not None
        analysis = yield from Subject(of_run(whole), whole).analysed(like)
        porosity, warnings = analysis.porosity, analysis.warnings
    except OnePhaseError as why:  # the images can still be compared
        like, porosity, warnings = None, None, [str(why)]

    trials = [Trial(n_views, whole.alpha, whole.reconstruction, 0.0, porosity)]
    counts = [n_views // 2**k for k in range(1, _MOST_HALVINGS + 1) if n_views // 2**k >= _FEWEST]
    for done, count in enumerate(counts):
        trials.append(
            (yield from saying(_trial(whole, count, like), Progress(f"Trying {count} views", done / len(counts))))
        )
    return FewerViews(whole, trials, warnings)
