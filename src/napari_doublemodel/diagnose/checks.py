"""The checks in their order. Each trouble is sought with the earlier ones corrected, so that none hides another."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.check import check_sinogram
from napari_doublemodel.diagnose import of_geometry, of_signal
from napari_doublemodel.diagnose.evidence import Evidence
from napari_doublemodel.preprocess.noise import shows_object
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions

_SELF_ABSORPTION = (
    "The side of the sample that is near the detector counts more than the far side, as in an emission scan. That "
    "absorption is not corrected, so the values in the middle of the sample are too low."
)


class Diagnosis(NamedTuple):
    """The findings, and a hint at what is too uncertain to be one."""

    findings: list[Finding]
    hint: str = ""


def _explains_a_misfit(finding: Finding) -> bool:
    air_is_a_guess = finding.code == "truncation" and "--flats" in finding.message
    return bool(finding.remedy) or finding.code == "saturation" or air_is_a_guess


def diagnose(evidence: Evidence, known: Sequence[Finding] = ()) -> Job[Diagnosis]:
    """The findings that are `known` from the readings, followed by those of the geometry and of the signal."""
    if wrong_values := of_signal.wrong_values(evidence):
        # All else that the checks would see follows from that.
        return Diagnosis([wrong_values, *filter(None, [of_geometry.short_arc(evidence.geometry)])])

    bad_views = [view for each in known if each.code == "bad-views" for view in each.views]
    changed = of_signal.changed_sample(evidence, bad_views)
    if changed is None:
        found, geometry = of_geometry.wrong_geometry(evidence)
    else:
        # The other views fit the given geometry. Any other one would only ease the change.
        found = []
        geometry = evidence.geometry
        known = [replace(each, remedy=changed.remedy) if each.code == "bad-views" else each for each in known]
    misaligned = of_geometry.misaligned_views(evidence)
    corrected = replace(evidence, geometry=geometry)
    rings, corrected = of_signal.rings(corrected)
    starved = of_signal.starved_rays(corrected)

    # Saturation takes the thin parts out of every shadow, which negative values would also do.
    saturated = any(each.code == "saturation" for each in known)
    negative = None if saturated else of_signal.negative_values(evidence)
    cupping = None
    hint = _SELF_ABSORPTION if evidence.best_check.result.pose.self_absorption else ""
    # All of these mimic cupping.
    if not (starved or misaligned or negative or changed or hint or saturated):
        cupping, hint = yield from of_signal.cupping(corrected)
    found += filter(None, [misaligned, rings, starved, negative, changed, cupping])

    if not found and not any(map(_explains_a_misfit, known)):
        found += filter(None, [of_geometry.unexplained(evidence)])
    found += filter(None, [of_geometry.short_arc(geometry)])
    return Diagnosis([*known, *found], hint)


def diagnose_sinogram(
    sinogram: F32, geometry: Geometry, options: ScanOptions, *, axis_was_found: bool = False
) -> Job[list[Finding]]:
    """The findings for line integrals that are ready, and have no file to go back to."""
    if not shows_object(sinogram):
        return []
    check = yield from check_sinogram(sinogram, geometry, None)
    evidence = Evidence(sinogram, geometry, options, sinogram, np.arange(len(sinogram)), check, axis_was_found)
    return (yield from diagnose(evidence)).findings
