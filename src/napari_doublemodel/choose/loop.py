"""The feedback loop: a job that the dock, the command line and `choose_alpha` all consume."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Event, Job, Progress, finish, progress_listener
from napari_doublemodel.choose import advice
from napari_doublemodel.choose.controllers import TOLERANCE, Controller, band_of, make_controller
from napari_doublemodel.choose.defaults import as_target, grid_request, target_of
from napari_doublemodel.choose.held_out import suggest_alpha
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.limits import check_alpha, grid_warnings
from napari_doublemodel.choose.one_material import FINDING_THE_MATERIAL
from napari_doublemodel.choose.one_pass_problem import algorithm_warnings
from napari_doublemodel.choose.one_pass_twins import OnePassTwins
from napari_doublemodel.choose.problem import AlphaRange
from napari_doublemodel.choose.records import Measurement, Preview, Result, Status, Step
from napari_doublemodel.choose.section import fits_grid, ignores_outside
from napari_doublemodel.choose.settings import Settings, is_iterative, is_one_material
from napari_doublemodel.choose.shape_findings import shape_findings
from napari_doublemodel.choose.twins import FAIR, FINAL, ROUGH, Twins
from napari_doublemodel.diagnose.checks import diagnose_sinogram
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.older import OUTSIDE_IGNORED
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan import Scan
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.zoom.coarse import Guess

# The twins may raise the held-out views' alpha by this factor.
_MOST_RAISE = 8


@dataclass
class Run:
    """One choice of alpha, with a method for each way of choosing.

    They yield previews and, after each step, the result to keep if the run is stopped there.
    """

    twins: Twins
    scan: Scan
    settings: Settings
    findings: Sequence[Finding]
    began: float
    """By `time.perf_counter`."""
    steps: list[Step] = field(default_factory=list)
    explored: tuple[Step, ...] = ()
    """The trials on held-out views."""

    def as_the_settings_say(self) -> Job[Result]:
        """In one of the ways below."""
        settings = self.settings
        if settings.algorithm == "fbp":
            return self.at_fixed_alpha(0.0)
        if settings.alpha is not None:
            return self.at_fixed_alpha(settings.alpha)
        if settings.target == "auto":
            return self.automatically()
        return self.to_target(target_of(settings), list(self.twins.curve.values()))

    def at_fixed_alpha(self, alpha: float) -> Job[Result]:
        """Reconstruct both twins, and steer nothing."""
        measured = yield from self._final_step(alpha)
        return self._result(Status.FIXED, measured, target_of(self.settings))

    def to_target(self, target: float, known: Sequence[Step] = ()) -> Job[Result]:
        """Let the controller steer the twins to a similarity. It may use the `known` steps of earlier runs."""
        controller = make_controller(self.settings, target, self.twins.problem.alphas, known)
        return (yield from self._steer(controller, controller.first(), target))

    def automatically(self) -> Job[Result]:
        """Held-out views propose an alpha, and the twins raise it if they agree less than those of a good image do."""
        alpha, self.explored = yield from suggest_alpha(self.twins)
        least = REGULARIZERS[self.settings.regularizer].least[self.settings.similarity]
        if self.settings.controller == "paper":
            suggested = (yield from self.twins.measure(alpha, FINAL)).step
            result = yield from self.to_target(max(as_target(suggested.ssim), least))
            return replace(result, message=f"{result.message} {advice.target_source(suggested, least)}")

        measured = yield from self._final_step(alpha)
        if measured.step.ssim >= least - TOLERANCE or self.settings.max_steps == 1:
            result = self._result(Status.CONVERGED, measured, as_target(measured.step.ssim))
            return replace(result, message=advice.confirmed(measured.step, self.explored, self.scan.geometry))
        return (yield from self._raised(measured, least))

    def _raised(self, suggested: Measurement, least: float) -> Job[Result]:
        """Steer up from the suggested alpha to the `least` similarity, or keep that alpha where
        this is out of reach."""
        alpha = suggested.step.alpha
        controller = make_controller(self.settings, least, AlphaRange(alpha, alpha, _MOST_RAISE * alpha), ())
        yield self._result(Status.STOPPED, suggested, least)
        result = yield from self._steer(controller, controller.next(self.steps), least)
        if result.status != Status.UNREACHABLE:
            return replace(result, message=f"{result.message} {advice.target_source(suggested.step, least)}")
        # The twins differ for some other reason than too little regularization.
        measured = yield from self._final_step(alpha)
        result = self._result(Status.CONVERGED, measured, as_target(measured.step.ssim))
        return replace(result, message=advice.not_steered(measured.step, least, _MOST_RAISE))

    def _final_step(self, alpha: float) -> Job[Measurement]:
        measured = yield from self.twins.measure(alpha, FINAL)
        self.steps.append(measured.step)
        return measured

    def _steer(self, controller: Controller, decision: float | Status, target: float) -> Job[Result]:
        """From the first `decision`, which is an alpha, until the controller ends the run."""
        while not isinstance(decision, Status):
            measured, decision = yield from self._step(controller, decision)
            self.steps.append(measured.step)
            if not isinstance(decision, Status):
                yield self._result(Status.STOPPED, measured, target)
        return self._result(decision, measured, target)

    def _step(self, controller: Controller, alpha: float) -> Job[tuple[Measurement, float | Status]]:
        """Solve only as tightly as the controller's decision needs. A run's last step is always tight."""
        # An alpha that is asked for again was in doubt.
        precisions = (FAIR, FINAL) if alpha in self.twins.curve else (ROUGH, FAIR, FINAL)
        for precision in precisions:
            measured = yield from self.twins.measure(alpha, precision)
            decision = controller.next([*self.steps, measured.step])
            if len(self.steps) + 1 >= controller.max_steps and not isinstance(decision, Status):
                decision = Status.STEP_LIMIT
            if not isinstance(decision, Status) and not controller.needs_tighter_solve(measured.step):
                break
        return measured, decision

    def _result(self, status: Status, measured: Measurement, target: float) -> Result:
        twins = self.twins
        problem = twins.problem
        findings = (
            *advice.open_findings(self.findings, self.settings),
            *advice.small_object(status, self.settings, 1.0 if problem.section.zoom else twins.scored_share),
            *(() if status == Status.STOPPED else shape_findings(measured, problem, twins.least_misfit)),
        )
        warnings = advice.open_warnings(self.scan.warnings, self.findings, self.settings)
        warnings += [each.message for each in findings if each.message not in warnings]
        if is_iterative(self.settings):
            warnings += grid_warnings(problem.averaging.geometry, problem.grid, problem.prior)
        warnings += algorithm_warnings(self.settings, self.scan.geometry, problem.shown)
        if ignores_outside(self.scan, self.settings) and is_iterative(self.settings):
            warnings.append(OUTSIDE_IGNORED)
        if status != Status.STOPPED and measured.step.alpha:
            warnings += advice.curve_warnings(problem, self.steps, measured.step, twins.least_misfit)
        return Result(
            status=status,
            steps=tuple(self.steps),
            target=target,
            reconstruction=measured.image,
            twin=measured.twin,
            disagreement=measured.disagreement,
            pixel_size_mm=problem.grid.pixel_mm,
            theta_deg=twins.theta_deg,
            data_range=twins.data_range,
            message=advice.outcome(status, self.steps, target, band_of(self.settings)),
            warnings=tuple(warnings),
            seconds=time.perf_counter() - self.began,
            scan=self.scan,
            settings=self.settings,
            region=twins.region,
            explored=self.explored,
            findings=findings,
            max_attenuation=problem.prior.max_attenuation if measured.step.alpha else None,
            misfit=measured.residual,
            notes=problem.notes,
            center_mm=problem.shown.center_mm,
        )


class Loop:
    """Runs on one scan after another, and keeps the twins for as long as they fit."""

    def __init__(self) -> None:
        self._twins: Twins | None = None

    def twins(self, scan: Scan, settings: Settings, region: Array | None = None, guess: Guess | None = None) -> Twins:
        """The last run's twins if they are still the right ones, and otherwise new ones. A zoom may use the `guess`."""
        if self._twins is None or not self._twins.fits(scan, settings, region):
            self._twins = None  # free the old ones first
            if is_iterative(settings):
                self._twins = IterativeTwins(scan, settings, region, guess)
            else:
                self._twins = OnePassTwins(scan, settings, region)
        return self._twins

    def run(self, scan: Scan, settings: Settings, region: Array | None = None) -> Job[Result]:
        """Choose alpha in the way that the settings name."""
        began = time.perf_counter()
        if is_one_material(settings):
            yield FINDING_THE_MATERIAL
        twins = self.twins(scan, settings, region)
        findings: Sequence[Finding] = scan.findings
        if not scan.origin:  # a scan that was made by hand has not been through the checks
            findings = yield from diagnose_sinogram(scan.sinogram, scan.geometry, ScanOptions())
        check_alpha(settings.alpha, twins.problem.alpha_unit)
        check_alpha(settings.start_alpha, twins.problem.alpha_unit)

        result = yield from Run(twins, scan, settings, findings, began).as_the_settings_say()
        return replace(result, message=advice.with_caution(result.message, scan.geometry, settings))


def choose_alpha(
    scan: Scan,
    settings: Settings | None = None,
    *,
    region: Array | None = None,
    on_step: Callable[[Step], None] | None = None,
) -> Result:
    """Steer alpha until the twins' similarity meets the target.

    Parameters
    ----------
    scan
        From `open_scan`, or made from an array.
    settings
        By default TV, and its default target. ``Settings(target="auto")`` usually chooses better.
    region
        An array of the grid's shape, [y, x]; similarity is measured where it is not zero.
    on_step
        Called after each value of alpha has been measured.

    Returns
    -------
    Result
        Its `reconstruction` is [y, x], in attenuation per mm. Read its `message` and its `warnings` too.

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> print(result.status, f"{result.reconstruction[24, 24]:.2f} per mm")
    converged 0.02 per mm
    """

    show_progress = progress_listener(None)

    def listen(event: Event) -> None:
        show_progress(
            Progress(f"Solving at alpha = {event.alpha:.3g}", event.fraction) if isinstance(event, Preview) else event
        )
        if on_step is not None and isinstance(event, Result):
            on_step(event.steps[-1])

    settings = settings or Settings()
    if scan.slab is not None and scan.slab.prepare_again is not None and not fits_grid(scan, settings):
        scan = finish(scan.slab.prepare_again(grid_request(settings)))
    result = finish(Loop().run(scan, settings, region), listen)
    listen(result)
    return result
