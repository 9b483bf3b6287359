"""Findings about what the detector read, each with a correction that the user must ask for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.changes import changed_views
from napari_doublemodel.calibrate.check import GeometryCheck
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.field import object_width_of
from napari_doublemodel.calibrate.hardening import can_show_hardening, find_hardening
from napari_doublemodel.calibrate.pose import pose_of
from napari_doublemodel.calibrate.refine import fits_as_well
from napari_doublemodel.calibrate.signal import fits_better_as
from napari_doublemodel.diagnose.evidence import Evidence
from napari_doublemodel.preprocess.edges import shows_open_beam
from napari_doublemodel.preprocess.noise import MIN_SNR, noise_sigma, robust_peak, sample_views
from napari_doublemodel.preprocess.stripes import certain_sigma, faint_sigma, stripe_offsets
from napari_doublemodel.preprocess.values import INTENSITIES, LINE_INTEGRALS
from napari_doublemodel.preprocess.zingers import STARVED
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.numbers import in_words, numbers_text, parse_numbers
from napari_doublemodel.scan.scan import LARGEST_LOGARITHM

# Stripes show as rings from these shares of the deepest shadow: the spread of faint ones, and the height of any one.
_FAINT_STRIPES = 0.0045
_STRONG_STRIPE = 0.025
# Weights pay where this share of the rays is starved.
_LEAST_STARVED = 0.004


def _fit_confirms_stripes(sinogram: F32, offsets: F32, geometry: Geometry) -> bool:
    """No image explains the part of a stripe that has no mirror image, so true offsets lower the static misfit."""
    before, after = (
        CoarseFit(each, object_width_of(geometry), 2).patient().solve(pose_of(geometry)).static_misfit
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
    certain = certain_sigma(sinogram, geometry)
    is_certain = certain >= _FAINT_STRIPES * depth
    if not (is_certain or ((many_faint or one_strong) and _fit_confirms_stripes(sinogram, offsets, geometry))):
        return None, evidence

    message = (
        f"Some detector pixels are wrong by up to {max(largest, 2.5 * faint, 2.5 * certain) / depth:.1%} of the "
        "largest signal in every view. This draws rings around the axis."
    )
    columns = evidence.file_columns(np.flatnonzero(np.abs(offsets) > largest / 2))
    return Finding("rings", message, ("--stripes",), columns=columns), replace(evidence, sinogram=sinogram - offsets)


def negative_values(evidence: Evidence) -> Finding | None:
    """Where only an image with negative values explains the data."""
    # The fit saw the fringes of phase contrast, which phase retrieval has since removed.
    if evidence.check.fit.nonnegative or evidence.options.delta_beta is not None:
        return None
    message = (
        "The data fit only an image that has negative values, as a phase or a difference signal does. "
        "Those values are now set to zero, which also distorts the rest. If the edges have bright and dark rims from "
        "phase contrast, use phase retrieval instead (--delta-beta)."
    )
    return Finding("negative-values", message, ("--allow-negative",))


def _is_dark_field(values: F32, check: GeometryCheck) -> bool:
    """Whether these are better read as a wide, glowing sample with a hole than as an opaque one in an open beam."""
    darkest, brightest = np.percentile(values, [2, 98])
    if darkest > brightest * np.exp(-STARVED) or shows_open_beam(values):
        return False
    fit = CoarseFit(values, 2.5).patient()
    trial = fit.solve(check.given)
    if fit.is_unexplained(trial):
        return False
    # A short arc lets even the logarithm fit passably, so it is enough that the values fit far better without it.
    return check.fit.is_unexplained(check.result) or fit.beyond_noise(trial) < check.fit.beyond_noise(check.result) / 2


def _is_saturated_beside_the_sample(values: F32) -> bool:
    """Whether an end of the detector reads its maximum in most views. Only an open beam does that."""
    at_maximum = values[:, [0, -1]] == values.max()
    return bool(at_maximum.mean(axis=0).max() > 0.5)


def wrong_values(evidence: Evidence) -> Finding | None:
    """Where the kind of values was a guess, and a trial shows that the other kind is likelier."""
    check = evidence.check
    if evidence.guessed_values is None:
        return None
    kind, values = evidence.guessed_values
    if kind == INTENSITIES and _is_saturated_beside_the_sample(values):
        return None
    sinogram = evidence.uncorrected
    if kind == INTENSITIES:
        other = values - np.float32(min(values.min(), 0))
    elif values.min() > 0:
        other = np.log(values.max() / values)
    else:
        return None
    if check.fit.is_unexplained(check.result) and fits_better_as(other, sinogram, check.given, check.fit.object_width):
        why = "they fit an image far better as the other kind"
    elif kind == INTENSITIES and _is_dark_field(other, check):
        why = "no open beam is seen beside the sample, and they fit an image better as the other kind"
    else:
        return None
    if kind == INTENSITIES:
        message = (
            f"The values were taken to be intensities, but {why}. Dark-field and emission images need no logarithm."
        )
        return Finding("values", message, ("--values", LINE_INTEGRALS))
    return Finding("values", f"The values were taken to be line integrals, but {why}.", ("--values", INTENSITIES))


def changed_sample(evidence: Evidence, bad_views: Sequence[int]) -> Finding | None:
    """Where some views show another sample than the rest. `bad_views` were left out already."""
    changed = changed_views(evidence.check, evidence.uncorrected)
    if changed is None:
        return None
    views = sorted(evidence.views[changed].tolist())
    message = (
        f"The sample is not the same in {in_words('view', views)} as in the others, counting from 0. Something "
        "moved, appeared or broke during the scan, which draws streaks."
    )
    if is_short_arc(np.delete(evidence.geometry.angles_deg, changed)) and len(changed) > len(evidence.views) / 6:
        return Finding("changed-sample", f"{message} The other views are too few for a whole image.", (), tuple(views))
    skipped = numbers_text(sorted({*views, *bad_views, *parse_numbers(evidence.options.skip_views)}))
    return Finding("changed-sample", message, ("--skip-views", skipped), tuple(views))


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
    message = (
        f"{deep.mean():.1%} of the rays have very few photons left behind the sample. Their noise spreads as streaks."
    )
    return Finding("starved-rays", message, ("--weights", "counts"))


def cupping(evidence: Evidence) -> Job[tuple[Finding | None, str]]:
    """Where beam hardening shows as cupping. Hardening that shows in another way gets only a hint, the second value."""
    if evidence.options.hardening == "auto" or not can_show_hardening(evidence.geometry):
        return None, ""
    by_misfit = evidence.check.result.pose.hardening > 0 and not evidence.options.hardening
    found = yield from find_hardening(evidence.sinogram, evidence.geometry, by_misfit=by_misfit)
    if found.evidence == "evenness" and not found.is_hollow:
        message = (
            "The object is darker inside than at its rim (cupping). Beam hardening does that, but a dense rim may "
            f"also be real. Its main material varies by {found.before:.1%}. After a correction it would vary by "
            f"{found.after:.1%}."
        )
        return Finding("cupping", message, ("--hardening", "auto")), ""
    if found.coefficient:
        return None, "The data would fit better if corrected for beam hardening (--hardening)."
    return None, ""
