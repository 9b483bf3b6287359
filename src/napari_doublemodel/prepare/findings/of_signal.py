"""Findings about what the detector read, each with a remedy that the user must ask for."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.evidence.fit import Fit, pose_of
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, deepest, noise_sigma, some
from napari_doublemodel.prepare.evidence.trial import as_well
from napari_doublemodel.prepare.findings.subject import Subject
from napari_doublemodel.prepare.geometry.field import width_of
from napari_doublemodel.prepare.readings.zingers import STARVED
from napari_doublemodel.prepare.remedies.hardening import find_hardening, shows_hardening
from napari_doublemodel.prepare.remedies.stripes import faint_sigma, stripe_offsets
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import arc_deg
from napari_doublemodel.scan.scan import LARGEST_LOGARITHM

# Stripes show as rings from these shares of the deepest shadow: the spread of faint ones, and the height of any.
_FAINT_STRIPES = 0.0045
_LONE_STRIPE = 0.025
# Weights pay where this share of the rays is starved.
_LEAST_STARVED = 0.004


def rings(subject: Subject) -> tuple[Finding | None, Subject]:
    """Also the subject without them."""
    sinogram = subject.sinogram
    geometry = subject.geometry
    if subject.options.stripes:
        return None, subject
    peak = deepest(sinogram) - np.percentile(some(sinogram), 1)
    chance = noise_sigma(sinogram) / np.sqrt(len(sinogram))
    offsets = stripe_offsets(sinogram, geometry)
    faint = faint_sigma(sinogram, geometry)
    worst = float(np.abs(offsets).max())
    if max(faint, offsets.std() / 2) < max(_FAINT_STRIPES * peak, 3 * chance) and worst < _LONE_STRIPE * peak:
        return None, subject
    # No image explains the part of a stripe that has no mirror image, so a true remedy lowers what lasts of the misfit.
    left = [
        Fit(each, width_of(geometry), 2).solve(pose_of(geometry)).lasting for each in (sinogram, sinogram - offsets)
    ]
    # Fine stripes hardly show in a small fit. It must not object, and on a short arc, where all lasts, it must agree.
    if as_well(left[1], left[0], floor=0) if arc_deg(geometry.angles_deg) < LEAST_ARC_DEG else not as_well(*left):
        return None, subject
    message = (
        f"Some detector pixels read up to {max(worst, 2.5 * faint) / peak:.1%} of the deepest shadow too high or too "
        "low in every view, which draws rings around the axis."
    )
    columns = subject.file_columns(np.flatnonzero(np.abs(offsets) > worst / 2))
    return Finding("rings", message, ("--stripes",), columns=columns), replace(subject, sinogram=sinogram - offsets)


def starved_rays(subject: Subject) -> Finding | None:
    data = some(subject.measured)
    level = (data[:, :-2] + data[:, 1:-1] + data[:, 2:]) / 3
    rough = np.abs(np.diff(data, n=2, axis=1))
    deep = level > STARVED
    if deep.mean() < _LEAST_STARVED or data.max() > LARGEST_LOGARITHM:
        return None
    # Zero counts all read alike. Otherwise the deep rays must be far noisier than the clearest.
    exhausted = np.mean(data[:, 1:-1][deep] > 0.995 * data.max()) > 0.05
    if not exhausted and np.median(rough[deep]) < LEAST_SIGNAL * np.median(rough[level <= np.quantile(level, 1 / 3)]):
        return None
    message = f"{deep.mean():.1%} of the rays get hardly any photons through. Their noise spreads as streaks."
    return Finding("starved-rays", message, ("--weights", "counts"))


def cupping(subject: Subject) -> Job[tuple[Finding | None, str]]:
    """Hardening that does not show as cupping gets only a hint."""
    if subject.options.hardening == "auto" or not shows_hardening(subject.geometry):
        return None, ""
    by_misfit = subject.diagnosis.fitted.pose.bend > 0 and not subject.options.hardening
    found = yield from find_hardening(subject.sinogram, subject.geometry, by_misfit=by_misfit)
    if found.evidence != "evenness" or found.hollow:
        return None, "The data would fit better if corrected for beam hardening (--hardening)." * bool(
            found.coefficient
        )
    message = (
        "The object is darker inside than at its rim (cupping). A hardening beam does that, though a dense rim may be "
        f"real. Its main material varies by {found.before:.1%}, and would by {found.after:.1%} once corrected."
    )
    return Finding("cupping", message, ("--hardening", "auto")), ""
