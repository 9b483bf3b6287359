"""Findings about what the detector read, each with a correction that the user must ask for."""

from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.hardening import can_show_hardening, find_hardening
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.calibrate.refine import fits_as_well
from napari_doublemodel.diagnose.evidence import Evidence
from napari_doublemodel.preprocess.noise import MIN_SNR, noise_sigma, robust_peak, sample_views
from napari_doublemodel.preprocess.stripes import faint_sigma, stripe_offsets
from napari_doublemodel.preprocess.zingers import STARVED
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.scan import LARGEST_LOGARITHM

# Stripes show as rings from these shares of the deepest shadow: the spread of faint ones, and the height of any one.
_FAINT_STRIPES = 0.0045
_STRONG_STRIPE = 0.025
# Weights pay where this share of the rays is starved.
_LEAST_STARVED = 0.004


def _fit_confirms_stripes(sinogram: F32, offsets: F32, geometry: Geometry) -> bool:
    """No image explains the part of a stripe that has no mirror image, so true offsets lower the static misfit."""
    before, after = (
        CoarseFit(each, object_width_of(geometry), 2).solve(pose_of(geometry)).static_misfit
        for each in (sinogram, sinogram - offsets)
    )
    if is_short_arc(geometry.angles_deg):
        return not fits_as_well(after, before, floor=0)  # there much of the object is static too, so it must agree
    return fits_as_well(before, after)  # fine stripes hardly show in a coarse fit, so it need only not object


def rings(evidence: Evidence) -> tuple[Finding | None, Evidence]:
    """Where stripes would show as rings. Also returns the evidence without them."""
    if evidence.options.stripes:
        return None, evidence
    sinogram = evidence.sinogram
    geometry = evidence.geometry
    depth = robust_peak(sinogram) - np.percentile(sample_views(sinogram), 1)
    offsets = stripe_offsets(sinogram, geometry)
    faint = faint_sigma(sinogram, geometry)
    largest = float(np.abs(offsets).max())
    chance = noise_sigma(sinogram) / np.sqrt(len(sinogram))
    many_faint = max(faint, offsets.std() / 2) >= max(_FAINT_STRIPES * depth, 3 * chance)
    one_strong = largest >= _STRONG_STRIPE * depth
    if not ((many_faint or one_strong) and _fit_confirms_stripes(sinogram, offsets, geometry)):
        return None, evidence

    message = (
        f"Some detector pixels read up to {max(largest, 2.5 * faint) / depth:.1%} of the deepest shadow too "
        "high or too "
        "low in every view, which draws rings around the axis."
    )
    columns = evidence.file_columns(np.flatnonzero(np.abs(offsets) > largest / 2))
    return Finding("rings", message, ("--stripes",), columns=columns), replace(evidence, sinogram=sinogram - offsets)


def starved_rays(evidence: Evidence) -> Finding | None:
    """Where many rays get hardly any photons through."""
    data = sample_views(evidence.uncorrected)
    local_means = (data[:, :-2] + data[:, 1:-1] + data[:, 2:]) / 3
    deep = local_means > STARVED
    if deep.mean() < _LEAST_STARVED or data.max() > LARGEST_LOGARITHM:
        return None
    # Zero counts all read alike. Otherwise the deep rays must be far noisier than the clearest.
    counted_zero = np.mean(data[:, 1:-1][deep] > 0.995 * data.max()) > 0.05
    roughness = np.abs(np.diff(data, n=2, axis=1))
    clearest = local_means <= np.quantile(local_means, 1 / 3)
    if not counted_zero and np.median(roughness[deep]) < MIN_SNR * np.median(roughness[clearest]):
        return None
    message = f"{deep.mean():.1%} of the rays get hardly any photons through. Their noise spreads as streaks."
    return Finding("starved-rays", message, ("--weights", "counts"))


def cupping(evidence: Evidence) -> Job[tuple[Finding | None, str]]:
    """Where beam hardening shows as cupping. Hardening that shows in another way gets only a hint, the second value."""
    if evidence.options.hardening == "auto" or not can_show_hardening(evidence.geometry):
        return None, ""
    by_misfit = evidence.check.result.pose.hardening > 0 and not evidence.options.hardening
    found = yield from find_hardening(evidence.sinogram, evidence.geometry, by_misfit=by_misfit)
    if found.evidence == "evenness" and not found.is_hollow:
        message = (
            "The object is darker inside than at its rim (cupping). A hardening beam does that, though a dense rim may "
            f"be real. Its main material varies by {found.before:.1%}, and would by {found.after:.1%} once corrected."
        )
        return Finding("cupping", message, ("--hardening", "auto")), ""
    if found.coefficient:
        return None, "The data would fit better if corrected for beam hardening (--hardening)."
    return None, ""
