"""Beam hardening. The correction is y + C y^2.

A round object explains any C, so the main material's evenness proposes one, and the small fit objects or amends it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.prepare.angles import LEAST_ARC_DEG
from napari_doublemodel.prepare.evidence.fit import Fit, pose_of
from napari_doublemodel.prepare.evidence.noise import deepest
from napari_doublemodel.prepare.evidence.trial import helps, refine
from napari_doublemodel.prepare.remedies.quick_image import SIZE, quick_image, thinned
from napari_doublemodel.scan.geometry import Geometry, Grid, arc_deg, disc, make_grid, resampled
from napari_doublemodel.solve.fbp import fbp

# The correction at the deepest ray, C y: less than the first is negligible, and more than the second is not hardening.
_LEAST_BEND = 0.08
_MOST_BEND = 2.0
# It must narrow the peaks of the image's histogram to this share. They are not told apart below that width.
_EVENED = 0.9
_FINEST = 0.005
# The share by which the C of the most even image is off, on known samples.
_EVENNESS_ERROR = 0.2


@dataclass(frozen=True)
class Hardening:
    coefficient: float = 0.0
    evidence: str = ""
    """Where it was sought: "evenness", "misfit", "outline", or "none" if nothing spoke for one."""
    before: float = 0.0
    after: float = 0.0
    """How much the main material varies, or the misfit."""
    hollow: bool = False


def harden(line_integrals: F32, coefficient: float) -> F32:
    if not coefficient:
        return line_integrals
    return np.asarray(line_integrals + coefficient * np.square(np.maximum(line_integrals, 0)), np.float32)


def _rounded(coefficient: float) -> float:
    return float(f"{coefficient:.3g}")


def _peak(values: Array) -> tuple[float, float]:
    """The commonest value, and the width of the histogram's peaks as a share of their level."""
    median = np.median(values)
    steps = np.round(2 / _FINEST * np.log(np.clip(values / median, 0.1, 10) * 10)).astype(int)
    shares = ndimage.gaussian_filter1d(np.bincount(steps) / steps.size, 2.0)
    return float(median / 10 * np.exp(shares.argmax() * _FINEST / 2)), _FINEST / 4 / np.sqrt(np.pi) / (shares @ shares)


def _slow(image: F32, where: Mask) -> F64:
    """Cupping is slow. Noise, streaks and texture are not, and a correction would be blamed for stretching them."""
    smooth, cover = (ndimage.gaussian_filter(each, len(where) / 40)[where] for each in (image * where, 1.0 * where))
    return np.asarray(smooth / cover - image[where].mean())


def find_cupping(sinogram: F32, geometry: Geometry) -> Hardening | None:
    """The C that evens out the main material, if it clearly does. The arc must be a half turn or more."""
    data, coarse = thinned(sinogram, geometry)
    peak = deepest(data)
    grid = make_grid(coarse)
    if not peak > 0:
        return None
    # Filtered back-projection is linear, so these two images give the one for every C.
    blur = max(1.0, grid.size / len(data) / 2)
    data = data / np.float32(peak)
    plain, squared = (ndimage.gaussian_filter(fbp(each, coarse, grid), blur) for each in (data, data * data.clip(0)))
    solid = (plain > np.percentile(plain, 99) / 4) & disc(grid.size, grid.size / 2 - 1)
    inner = ndimage.binary_erosion(solid, iterations=round(2 * blur))
    if inner.sum() < SIZE:
        return None
    bends = np.append(0, np.geomspace(_LEAST_BEND / 2, _MOST_BEND, 24))
    widths = np.array([_peak(plain[inner] + bend * squared[inner])[1] for bend in bends])
    bend = first = float(bends[widths.argmin()])
    if not _LEAST_BEND <= bend < _MOST_BEND or widths.min() > _EVENED * widths[0]:
        return None
    for _ in range(4):
        image = plain + np.float32(bend) * squared
        level, width = _peak(image[inner])
        main = ndimage.binary_erosion(solid & (np.abs(image / level - 1) < 3 * width), iterations=round(2 * blur))
        if main.sum() > SIZE:
            ripples = _slow(plain, main)
            lever = _slow(squared, main)
            bend = float(np.clip(-(ripples @ lever) / (lever @ lever), first / 2, first * 2))
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(ndimage.binary_closing(solid, iterations=4)))
    hollow = solid[depth > depth.max() / 4].mean() < 0.5
    return Hardening(_rounded(bend / peak), "evenness", float(widths[0]), float(widths.min()), bool(hollow))


def find_hardening(sinogram: F32, geometry: Geometry, *, by_misfit: bool) -> Job[Hardening]:
    """`by_misfit` also takes a C that only the small fit speaks for."""
    fit = Fit(sinogram)
    pose = pose_of(geometry)
    even = find_cupping(sinogram, geometry)
    if even is None and not by_misfit:
        return Hardening(evidence="none")
    plain = fit.solve(pose)
    if even and not helps(fit.solve(replace(pose, bend=even.coefficient * fit.peak)).misfit, plain.misfit):
        # Rings mimic some cupping, and the fit, which is blind to them, sees little of a round object's. Each counts
        # by its error.
        fine = Fit(sinogram, finer=2)
        own = yield from refine(fine, fine.solve(replace(pose, bend=even.coefficient * fine.peak)), ["bend"])
        weights = np.array([_EVENNESS_ERROR * even.coefficient, own.errors["bend"] / fine.peak]) ** -2.0
        both = np.average([even.coefficient, own.fitted.pose.bend / fine.peak], weights=weights)
        return replace(even, coefficient=_rounded(both))
    best = (yield from refine(fit, plain, ["bend"])).fitted
    if best.pose.bend > _LEAST_BEND and helps(plain.misfit, best.misfit) and helps(plain.typical, best.typical):
        return Hardening(_rounded(best.pose.bend / fit.peak), "misfit", plain.misfit, best.misfit)
    return Hardening(evidence="none")


def _within(sinogram: F32, geometry: Geometry, grid: Grid, support: Mask) -> Hardening:
    """For one material on any arc: the C whose small reconstruction within the outline is the most even."""
    data, coarse = thinned(sinogram, geometry, 96, SIZE // 2)
    small = grid.resized(64)
    peak = deepest(data)
    bends = _MOST_BEND * np.linspace(0, 0.9, 7) ** 1.5
    spreads = []
    # An outline that is a little tight piles the rest up at its rim, as hardening does.
    outline = resampled(ndimage.binary_dilation(resampled(support, 3 * small.size), iterations=2), small.size)
    for bend in bends:
        image = quick_image(harden(data, bend / peak), coarse, small, alpha=0.03, iterations=90, support=outline)
        solid = ndimage.binary_erosion(image > 0.6 * np.median(image[image >= 0.4 * np.percentile(image, 98)]))
        spreads.append(np.abs(image[solid] / np.median(image[solid]) - 1).mean() if solid.any() else 1.0)
    best = int(np.argmin(spreads))
    if best in (0, len(spreads) - 1) or spreads[best] > np.sqrt(_EVENED) * spreads[0]:
        return Hardening(evidence="none")
    curve, slope, _ = np.polyfit(bends[best - 1 : best + 2], spreads[best - 1 : best + 2], 2)
    return Hardening(_rounded(-slope / (2 * curve) / peak), "outline")


def shows_hardening(geometry: Geometry) -> bool:
    return arc_deg(geometry.angles_deg) >= LEAST_ARC_DEG and geometry.object_px is None


def automatic_hardening(sinogram: F32, geometry: Geometry, support: Mask | None, grid: Grid) -> Job[Hardening]:
    if shows_hardening(geometry):
        return (yield from find_hardening(sinogram, geometry, by_misfit=True))
    if support is None or support.shape != grid.shape:
        raise InputError(
            "Beam hardening cannot be found on a short arc or from part of the object, unless its outline is known. "
            "Give that (--support), or type the coefficient (--hardening)."
        )
    return _within(sinogram, geometry, grid, support)
