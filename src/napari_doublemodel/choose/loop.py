"""The feedback loop: a generator that the dock, the command line and `choose_alpha` all consume."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.base.jobs import Event, Job, finish
from napari_doublemodel.choose import advice
from napari_doublemodel.choose.controllers import TOLERANCE, Controller, make_controller
from napari_doublemodel.choose.defaults import as_target, target_of
from napari_doublemodel.choose.held_out import suggest_alpha
from napari_doublemodel.choose.problem import Span, fits
from napari_doublemodel.choose.records import Frame, Result, Status, Step
from napari_doublemodel.choose.settings import Settings
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.choose.twins import FAIR, FINAL, ROUGH, Twins
from napari_doublemodel.prepare.findings import of_sinogram
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.scan import Scan

# The twins may raise the held-out views' alpha by this factor.
_MOST_RAISE = 8


class Loop:
    """Runs on one scan after another, keeping the twins for as long as they fit."""

    def __init__(self) -> None:
        self._twins: Twins | None = None

    def twins(self, scan: Scan, settings: Settings, region: Array | None = None) -> Twins:
        if self._twins is None or not self._twins.fits(scan, settings, region):
            self._twins = None  # free the old ones first
            self._twins = Twins(scan, settings, region)
        return self._twins

    def run(self, scan: Scan, settings: Settings, region: Array | None = None) -> Job[Result]:
        """Yield previews and, after each step, the result to keep if the run is stopped there."""
        began = time.perf_counter()
        twins = self.twins(scan, settings, region)
        problem = twins.problem
        target = target_of(settings)
        explored = tuple[Step, ...]()
        # A scan that was made by hand has not been through the checks.
        findings = (
            scan.findings if scan.origin else (yield from of_sinogram(scan.sinogram, scan.geometry, ScanOptions()))
        )

        def result(status: Status, steps: Sequence[Step], frame: Frame) -> Result:
            found = (
                *advice.open_findings(findings, settings),
                *advice.small_object(status, settings, twins.scored_share),
            )
            warnings = advice.open_warnings(scan.warnings, findings, settings)
            warnings += [each.message for each in found if each.message not in warnings]
            if status != Status.STOPPED:
                warnings += advice.curve_warnings(problem, steps, frame.step, twins.least_residual)
            return Result(
                status=status,
                steps=tuple(steps),
                target=target,
                reconstruction=frame.image,
                twin=frame.twin,
                disagreement=frame.disagreement,
                pixel_size_mm=problem.grid.pixel_mm,
                theta_deg=twins.theta_deg,
                data_range=twins.data_range,
                message=advice.outcome(status, steps, target),
                warnings=tuple(warnings),
                seconds=time.perf_counter() - began,
                scan=scan,
                settings=settings,
                region=twins.region,
                explored=explored,
                findings=found,
                max_attenuation=problem.prior.ceiling,
                misfit=twins.misfit,
                notes=problem.averaging.notes,
            )

        problem.check_alpha(settings.alpha)
        problem.check_alpha(settings.start_alpha)
        if settings.alpha is not None:
            frame = yield from twins.measure(settings.alpha, FINAL)
            return result(Status.FIXED, [frame.step], frame)
        if settings.target != "auto":
            controller = make_controller(settings, target, problem.span, list(twins.curve.values()))
            return (yield from _steer(twins, controller, [], controller.first(), result))

        alpha, explored = yield from suggest_alpha(twins)
        frame = yield from twins.measure(alpha, FINAL)
        suggested = frame.step
        least = SIMILARITIES[settings.similarity].least_of(settings.regularizer)
        target = max(as_target(suggested.ssim), least)
        if settings.controller == "paper":
            controller = make_controller(settings, target, problem.span, ())
            found = yield from _steer(twins, controller, [], controller.first(), result)
            return replace(found, message=f"{found.message} {advice.target_source(suggested, least)}")
        if suggested.ssim >= least - TOLERANCE or settings.max_steps == 1:
            target = as_target(suggested.ssim)
            return replace(result(Status.CONVERGED, [suggested], frame), message=advice.confirmed(suggested, explored))
        controller = make_controller(settings, least, Span(alpha, alpha, _MOST_RAISE * alpha), ())
        yield result(Status.STOPPED, [suggested], frame)
        found = yield from _steer(twins, controller, [suggested], controller.next([suggested]), result)
        if found.status != Status.UNREACHABLE:
            return replace(found, message=f"{found.message} {advice.target_source(suggested, least)}")
        # The twins differ for some other reason than too little regularization.
        frame = yield from twins.measure(alpha, FINAL)
        target = as_target(frame.step.ssim)
        kept = result(Status.CONVERGED, [*found.steps, frame.step], frame)
        return replace(kept, message=advice.not_steered(frame.step, least, _MOST_RAISE))


def _steer(
    twins: Twins,
    controller: Controller,
    steps: list[Step],
    decision: float | Status,
    result: Callable[[Status, Sequence[Step], Frame], Result],
) -> Job[Result]:
    """From `decision`, which is an alpha, until the controller ends the run."""
    while not isinstance(decision, Status):
        frame, decision = yield from _step(twins, controller, steps, decision)
        steps.append(frame.step)
        if not isinstance(decision, Status):
            yield result(Status.STOPPED, steps, frame)
    return result(decision, steps, frame)


def _step(
    twins: Twins, controller: Controller, steps: Sequence[Step], alpha: float
) -> Job[tuple[Frame, float | Status]]:
    """Solve only as tightly as the decision needs; a run's last step is always tight."""
    # An alpha that is asked for again was doubted.
    for precision in (FAIR, FINAL) if alpha in twins.curve else (ROUGH, FAIR, FINAL):
        frame = yield from twins.measure(alpha, precision)
        decision = controller.next([*steps, frame.step])
        if len(steps) + 1 >= controller.max_steps and not isinstance(decision, Status):
            decision = Status.STEP_LIMIT
        if not isinstance(decision, Status) and not controller.needs_closer_look(frame.step):
            break
    return frame, decision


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

    Examples
    --------
    >>> result = choose_alpha(open_scan("disc.npy", ScanOptions(angles="0:4", pitch_mm=0.5)), Settings(target="auto"))
    >>> print(result.status, f"{result.reconstruction[24, 24]:.2f} per mm")
    converged 0.02 per mm
    """

    def listen(event: Event) -> None:
        if on_step is not None and isinstance(event, Result):
            on_step(event.steps[-1])

    settings = settings or Settings()
    if scan.slab is not None and scan.slab.again is not None and not fits(scan, settings):
        scan = finish(scan.slab.again(settings.size, settings.pixel_size_mm))
    result = finish(Loop().run(scan, settings, region), listen)
    listen(result)
    return result
