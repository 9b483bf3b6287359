"""What is wrong with a scan, in words and with remedies. It needs only the data, so every command says the same."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, deepest, noise_sigma
from napari_doublemodel.prepare.findings import of_geometry, of_readings, of_signal
from napari_doublemodel.prepare.findings.of_geometry import lying_axis
from napari_doublemodel.prepare.findings.subject import Subject
from napari_doublemodel.prepare.geometry.diagnosis import diagnose_row
from napari_doublemodel.prepare.geometry.lean import Lean
from napari_doublemodel.prepare.preparation import Preparation
from napari_doublemodel.prepare.voting import Vote
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.options import ScanOptions

__all__ = ["lying_axis", "of_preparation", "of_sinogram"]


def _examine(subject: Subject, known: list[Finding]) -> Job[tuple[list[Finding], str]]:
    """Each trouble is looked for with the others mended, so that none hides or mimics another."""
    found, geometry = of_geometry.wrong_geometry(subject)
    right = replace(subject, geometry=geometry)
    if moved := of_geometry.misaligned_views(subject):
        found.append(moved)
    rings, right = of_signal.rings(right)
    starved = of_signal.starved_rays(right)
    saturated = any(each.code == "saturation" for each in known)
    cupping, hint = (None, "") if starved or saturated or moved else (yield from of_signal.cupping(right))
    found += filter(None, [rings, starved, cupping])
    if not (
        found
        or saturated
        or any(each.remedy or (each.code == "truncation" and "--flats" in each.message) for each in known)
    ):
        found += filter(None, [of_geometry.unexplained(subject)])
    return [*found, *filter(None, [of_geometry.short_arc(geometry)])], hint


def of_sinogram(
    sinogram: F32, geometry: Geometry, options: ScanOptions, *, axis_found: bool = False
) -> Job[list[Finding]]:
    """For line integrals that are ready, and have no source to go back to."""
    if not deepest(sinogram) > LEAST_SIGNAL * noise_sigma(sinogram):
        return []
    diagnosis = yield from diagnose_row(sinogram, geometry, None)
    subject = Subject(sinogram, geometry, options, diagnosis, sinogram, np.arange(len(sinogram)), axis_found)
    return (yield from _examine(subject, []))[0]


def of_preparation(
    ready: Preparation, voted: Vote, lean: Lean, sinogram: F32, geometry: Geometry
) -> Job[tuple[list[Finding], str]]:
    """`sinogram` is the deciding row, with every remedy that was asked for. Also returns a hint."""
    layout = ready.layout
    known = of_readings.of_readings(ready)
    if voted.diagnosis is None:
        return known, ""
    options = ready.options.replace(reverse=ready.reverse[0])
    found_axis = ready.axis.source == "found"
    subject = Subject(sinogram, geometry, options, voted.diagnosis, voted.sinogram, voted.views, found_axis)
    subject = replace(subject, layout=layout, row=ready.row, in_3d=lean.diagnosis)
    known += filter(None, [of_geometry.wrong_tilt(lean.tilt_deg, ready.detector.tilt_deg, layout)])
    found, hint = yield from _examine(subject, known)
    return [*known, *found], hint
