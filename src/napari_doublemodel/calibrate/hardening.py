"""Finding the coefficient C of the correction y + C y² for beam hardening.

Hardening shows as *cupping*: a uniform material looks denser at its rim. A round object explains any C equally well, so
the evenness of the main material proposes one, and the coarse fit objects to it or amends it.

The *strength* of a correction is C y at the deepest shadow, which has no unit.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.coarse_fit import CoarseFit
from napari_doublemodel.calibrate.pose import Pose, pose_of
from napari_doublemodel.calibrate.quick_image import QUICK_SIZE, quick_image, small_sinogram
from napari_doublemodel.calibrate.refine import helps, refine
from napari_doublemodel.preprocess.hardening import correct_hardening
from napari_doublemodel.preprocess.noise import robust_peak
from napari_doublemodel.scan.angles import is_short_arc
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid, disc, make_grid, resample_mask
from napari_doublemodel.solve.fbp import fbp

# A weaker correction is negligible.
_LEAST_STRENGTH = 0.08
# A stronger one is not hardening.
_MOST_STRENGTH = 2.0
# It must narrow the peaks of the image's histogram to this share.
_EVENED = 0.9
# Relative widths below this are not told apart.
_FINEST = 0.005
# The share by which the C of the most even image is off, on simulated samples.
_EVENNESS_ERROR = 0.2


@dataclass(frozen=True)
class Hardening:
    """A coefficient, and what spoke for it."""

    coefficient: float = 0.0
    evidence: Literal["", "evenness", "misfit", "outline", "none"] = ""
    """It is empty where none was sought, and "none" where nothing spoke for one."""
    before: float = 0.0
    after: float = 0.0
    """How much the main material varies, or else the misfit, without the correction and with it."""
    is_hollow: bool = False


def _rounded(coefficient: float) -> float:
    return float(f"{coefficient:.3g}")


def _histogram_peak(values: Array) -> tuple[float, float]:
    """The commonest value, and the width of the histogram's peaks as a share of their values."""
    median = np.median(values)
    bins = np.round(2 / _FINEST * np.log(np.clip(values / median, 0.1, 10) * 10)).astype(int)
    shares = ndimage.gaussian_filter1d(np.bincount(bins) / bins.size, 2.0)
    commonest = float(median / 10 * np.exp(shares.argmax() * _FINEST / 2))
    # For a Gaussian, the sum of the squared shares is one over 2 sqrt(pi) times its width.
    return commonest, _FINEST / 4 / np.sqrt(np.pi) / (shares @ shares)


def _slow_variation(image: F32, where: Mask) -> F64:
    """Cupping is slow. Noise, streaks and texture are not, and a correction would be blamed for amplifying them."""
    sigma = len(where) / 40
    smooth = ndimage.gaussian_filter(np.where(where, image, 0), sigma)[where]
    coverage = ndimage.gaussian_filter(where.astype(float), sigma)[where]
    return np.asarray(smooth / coverage - image[where].mean())


def _is_hollow(solid: Mask) -> bool:
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(ndimage.binary_closing(solid, iterations=4)))
    return bool(solid[depth > depth.max() / 4].mean() < 0.5)


def find_cupping(sinogram: F32, geometry: Geometry) -> Hardening | None:
    """The C that evens out the main material, if it clearly does. The arc must not be short."""
    data, coarse = small_sinogram(sinogram, geometry)
    peak = robust_peak(data)
    if not peak > 0:
        return None
    grid = make_grid(coarse)
    blur_px = max(1.0, grid.size / len(data) / 2)
    erosions = round(2 * blur_px)
    data = data / np.float32(peak)
    # Filtered back-projection is linear, so these two images give the one for every strength.
    linear = ndimage.gaussian_filter(fbp(data, coarse, grid), blur_px)
    quadratic = ndimage.gaussian_filter(fbp(data * data.clip(0), coarse, grid), blur_px)
    solid = (linear > np.percentile(linear, 99) / 4) & disc(grid.size, grid.size / 2 - 1)
    inner = ndimage.binary_erosion(solid, iterations=erosions)
    if inner.sum() < QUICK_SIZE:
        return None

    strengths = np.append(0, np.geomspace(_LEAST_STRENGTH / 2, _MOST_STRENGTH, 24))
    widths = np.array([_histogram_peak(linear[inner] + each * quadratic[inner])[1] for each in strengths])
    strength = first_guess = float(strengths[widths.argmin()])
    if not _LEAST_STRENGTH <= strength < _MOST_STRENGTH or widths.min() > _EVENED * widths[0]:
        return None

    # Least squares then flattens the main material alone.
    for _ in range(4):
        image = linear + np.float32(strength) * quadratic
        commonest, width = _histogram_peak(image[inner])
        main = ndimage.binary_erosion(solid & (np.abs(image / commonest - 1) < 3 * width), iterations=erosions)
        if main.sum() > QUICK_SIZE:
            cupping = _slow_variation(linear, main)
            correction = _slow_variation(quadratic, main)
            flattest = -(cupping @ correction) / (correction @ correction)
            strength = float(np.clip(flattest, first_guess / 2, first_guess * 2))
    return Hardening(_rounded(strength / peak), "evenness", float(widths[0]), float(widths.min()), _is_hollow(solid))


def _amended_by_fit(sinogram: F32, pose: Pose, cupping: Hardening) -> Job[Hardening]:
    """Rings mimic some cupping.

    The fit is blind to them, but sees little of a round object's. Each counts by its error.
    """
    fit = CoarseFit(sinogram, fineness=2)
    start = fit.solve(replace(pose, hardening=cupping.coefficient * fit.peak))
    estimate = yield from refine(fit, start, ["hardening"])
    coefficients = [cupping.coefficient, estimate.result.pose.hardening / fit.peak]
    errors = np.array([_EVENNESS_ERROR * cupping.coefficient, estimate.errors["hardening"] / fit.peak])
    return replace(cupping, coefficient=_rounded(np.average(coefficients, weights=errors**-2.0)))


def find_hardening(sinogram: F32, geometry: Geometry, *, by_misfit: bool) -> Job[Hardening]:
    """The C of a whole object on a complete arc. `by_misfit` also takes one that only the coarse fit speaks for."""
    cupping = find_cupping(sinogram, geometry)
    if cupping is None and not by_misfit:
        return Hardening(evidence="none")
    fit = CoarseFit(sinogram)
    pose = pose_of(geometry)
    plain = fit.solve(pose)
    if cupping is not None:
        corrected = fit.solve(replace(pose, hardening=cupping.coefficient * fit.peak))
        fit_objects = helps(corrected.misfit, plain.misfit)
        if not fit_objects:
            return (yield from _amended_by_fit(sinogram, pose, cupping))

    best = (yield from refine(fit, plain, ["hardening"])).result
    fits_better = helps(plain.misfit, best.misfit) and helps(plain.typical_misfit, best.typical_misfit)
    if best.pose.hardening > _LEAST_STRENGTH and fits_better:
        return Hardening(_rounded(best.pose.hardening / fit.peak), "misfit", plain.misfit, best.misfit)
    return Hardening(evidence="none")


def _unevenness(image: F32) -> float:
    material = np.median(image[image >= 0.4 * np.percentile(image, 98)])
    solid = ndimage.binary_erosion(image > 0.6 * material)
    return float(np.abs(image[solid] / np.median(image[solid]) - 1).mean()) if solid.any() else 1.0


def _hardening_within(sinogram: F32, geometry: Geometry, grid: Grid, support: Mask) -> Hardening:
    """For one material on any arc: the C whose small reconstruction within the outline is the most even."""
    data, coarse = small_sinogram(sinogram, geometry, 96, QUICK_SIZE // 2)
    peak = robust_peak(data)
    small = grid.resized(64)
    # An outline that is a little tight piles the rest up at its rim, as hardening does.
    outline = resample_mask(ndimage.binary_dilation(resample_mask(support, 3 * small.size), iterations=2), small.size)
    strengths = _MOST_STRENGTH * np.linspace(0, 0.9, 7) ** 1.5
    unevenness = []
    for strength in strengths:
        corrected = correct_hardening(data, strength / peak)
        unevenness.append(_unevenness(quick_image(corrected, coarse, small, 0.03, iterations=90, support=outline)))

    best = int(np.argmin(unevenness))
    if best in (0, len(strengths) - 1) or unevenness[best] > np.sqrt(_EVENED) * unevenness[0]:
        return Hardening(evidence="none")
    curvature, slope, _ = np.polyfit(strengths[best - 1 : best + 2], unevenness[best - 1 : best + 2], 2)
    return Hardening(_rounded(-slope / (2 * curvature) / peak), "outline")


def can_show_hardening(geometry: Geometry) -> bool:
    """Whether the scan sees the whole object from every direction."""
    return not is_short_arc(geometry.angles_deg) and geometry.object_px is None


def automatic_hardening(sinogram: F32, geometry: Geometry, support: Mask | None, grid: Grid) -> Job[Hardening]:
    """The C for `--hardening auto`. `support` is on the grid."""
    if can_show_hardening(geometry):
        return (yield from find_hardening(sinogram, geometry, by_misfit=True))
    if support is None or support.shape != grid.shape:
        raise InputError(
            "Beam hardening cannot be found on a short arc or from part of the object, unless its outline is known. "
            "Give that (--support), or type the coefficient (--hardening)."
        )
    return _hardening_within(sinogram, geometry, grid, support)
