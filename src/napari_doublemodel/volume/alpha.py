"""A volume's alpha."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Event, Job, Progress, finish
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Result, Status
from napari_doublemodel.choose.settings import Settings, for_a_volume
from napari_doublemodel.choose.shape_findings import SHAPE_CODES
from napari_doublemodel.opening import typed_files, with_typed_files
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.numbers import plural
from napari_doublemodel.scan.options import ScanOptions
from napari_doublemodel.scan.raw import RawScan
from napari_doublemodel.scan.scan import Scan, origin_of
from napari_doublemodel.volume.cluster import Scheduler, compute
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.plan import Plan
from napari_doublemodel.volume.records import Probe
from napari_doublemodel.volume.rows import with_mode
from napari_doublemodel.volume.store import Store


@dataclass(frozen=True)
class Choosing(Event):
    """The twins are about to choose alpha on this scan, in this process; their events follow."""

    scan: Scan
    settings: Settings


def alpha_of_same_problem(
    result: Result | None, raw: RawScan, options: ScanOptions, settings: Settings, extent: VolumeOptions
) -> float | None:
    """The result's alpha, if a volume with these options and settings would solve the same problem."""
    if result is None or result.status == Status.STOPPED or settings.alpha is not None:
        return None
    origin = origin_of(result.scan)
    raw = replace(raw, found=raw.found or origin.preparation.found)
    options = with_mode(with_typed_files(raw, options), options.replace(**typed_files(options)), settings, extent)
    of_result, of_volume = (
        each.replace(row=None, support=None, mode=each.mode or "slices") for each in (origin.options, options)
    )
    # A suggested or adopted target is filled in after the run.
    made_with = result.settings.replace(alpha=None, algorithm=result.settings.algorithm or "iterative")
    same_aims = [for_a_volume(made_with.replace(target=each)) for each in (result.settings.target, result.target)]
    return result.alpha if of_result == of_volume and for_a_volume(settings) in same_aims else None


def adopt_alpha(store: Store, alpha: float) -> None:
    """Give a volume the alpha of an earlier search, unless it was begun with another."""
    begun_with = store.record().alpha
    if begun_with is None:
        store.update(alpha=alpha)
    elif not math.isclose(alpha, begun_with, rel_tol=0.01):
        raise InputError(
            f"{store.path} was started with alpha = {begun_with:.3g}, and the result that is shown has "
            f"{alpha:.3g}. Choose another output."
        )


class _Probed(NamedTuple):
    probe: Probe
    findings: tuple[Finding, ...]
    """Those on the shape of a part of one material. The volume has the scan's own already."""


def _probe_of(row: int, result: Result) -> _Probed:
    findings = tuple(each for each in result.findings if each.code in SHAPE_CODES)
    warnings = [warning for warning in result.warnings if all(warning != each.message for each in findings)]
    return _Probed(Probe(row, result.alpha, result.ssim, str(result.status), warnings), findings)


def probe(plan: Plan, row: int) -> _Probed | None:
    """A task: choose alpha on one detector row. None where that is unusable."""
    plan.check()
    try:
        return _probe_of(row, finish(Loop().run(*plan.algorithm.twin_scan(row, plan)), plan.check))
    except InputError:
        return None


def _probes(plan: Plan, scheduler: Scheduler) -> Job[list[_Probed]]:
    """Where the twins are worth watching, the first row is done in this process, so that a window can show them."""
    rows = plan.algorithm.probe_rows
    probes = []
    if plan.algorithm.shows_twins and scheduler.client is None:
        scan, settings = plan.algorithm.twin_scan(rows[0], plan)
        yield Choosing(scan, settings)
        result = yield from Loop().run(scan, settings)
        yield result
        probes.append(_probe_of(rows[0], result))
        rows = rows[1:]
    text = f"Choosing alpha on {plural('row', len(rows))} {', '.join(map(str, rows))}"
    found = yield from compute(plan, probe, [(row,) for row in rows], scheduler, lambda: Progress(text))
    return [*probes, *filter(None, found)]


def _one_of_each_kind(probed: Sequence[_Probed]) -> list[Finding]:
    by_code: dict[str, Finding] = {}
    for probe, findings in probed:
        for each in findings:
            by_code.setdefault(each.code, replace(each, message=f"Row {probe.row}: {each.message}"))
    return list(by_code.values())


def volume_alpha(plan: Plan, scheduler: Scheduler) -> Job[float]:
    """The volume's alpha: the one that it has, or else the median of the probes that converged."""
    record = plan.store.record()
    if record.alpha is not None:
        return record.alpha
    probed = yield from _probes(plan, scheduler)
    probes = [each.probe for each in probed]
    if not probes:
        raise InputError(
            f"None of the rows {list(plan.algorithm.probe_rows)} can be reconstructed. "
            "Run one alone to see why (--row)."
        )
    counted = [each for each in probes if each.status == Status.CONVERGED] or probes
    middle = sorted(counted, key=lambda each: each.alpha)[len(counted) // 2]
    warnings = [f"Row {middle.row}: {warning}" for warning in middle.warnings if warning not in record.warnings]
    if middle.status != Status.CONVERGED:
        warnings.append(f"The search converged on none of the rows tried ({middle.status}). Check the target.")
    alpha = float(np.median([each.alpha for each in counted]))
    findings = _one_of_each_kind(probed)
    warnings += [each.message for each in findings]
    plan.store.update(
        alpha=alpha, probes=tuple(probes), warnings=record.warnings + warnings, findings=(*record.findings, *findings)
    )
    return alpha
