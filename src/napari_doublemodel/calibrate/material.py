"""The attenuation and the beam hardening of a part of one material.

With too low an attenuation the part cannot cast its shadows, and with too high a one it turns grey. Both raise the
energy that `solve.shape` minimises, so the attenuation with the least energy is taken. It must be right to about 3 %.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.base.threads import cores, in_groups, in_parallel
from napari_doublemodel.calibrate.upper_bound import estimate_max_attenuation
from napari_doublemodel.preprocess.noise import noise_sigma
from napari_doublemodel.projectors.kernels import LANES
from napari_doublemodel.scan.geometry import Geometry
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve.material import Material
from napari_doublemodel.solve.outline import SHADOW_LEVEL
from napari_doublemodel.solve.shape import ShapeFinder, best_of

# The factors on a first estimate that are tried. The streaks of a short arc can double that estimate.
_WIDE_FACTORS = 1.11 ** np.arange(-8, 4)
_WIDE_ITERATIONS = 30
_WIDE_PX = 88
# Then these, on the best so far.
_NEAR_FACTORS = (0.94, 0.97, 1.0, 1.035)
_NEAR_ITERATIONS = 60
# The level of the air is taken from the rays that miss the part, if they are at least this share of all.
_LEAST_AIR = 0.02


def _air_level(sinogram: F32) -> float:
    """The median of the rays that lie outside the shadow, on its left or on its right."""
    is_shaded = sinogram > SHADOW_LEVEL * sinogram.max()
    on_left = ~np.logical_or.accumulate(is_shaded, axis=1)
    on_right = ~np.logical_or.accumulate(is_shaded[:, ::-1], axis=1)[:, ::-1]
    is_air = on_left | on_right
    return float(np.median(sinogram[is_air])) if is_air.mean() >= _LEAST_AIR else 0.0


def _best_material(
    finders: Sequence[ShapeFinder], like: Material, attenuations: Iterable[float], iterations: int
) -> Material:
    """With its hardening. Each finder works on a thread of its own."""
    trials = [trial for each in attenuations for trial in finders[0].trials(replace(like, attenuation=float(each)))]
    for groups in in_groups(in_groups(trials, LANES), len(finders)):
        descents = [
            finder.descend(group, iterations, fits_hardening=True)
            for finder, group in zip(finders, groups, strict=False)
        ]
        in_parallel([partial(finish, descent) for descent in descents])
    return best_of(trials).material


def find_material(sinogram: F32, geometry: Geometry, grid: Grid, inside: Mask, attenuation: float | None) -> Material:
    """For a part that lies `inside` a mask on the grid. A known `attenuation` is kept."""
    finder = partial(ShapeFinder, sinogram, geometry, grid, inside)
    finders = in_parallel([finder] * min(cores(), 2))
    like = Material(1.0, air=_air_level(sinogram), noise=noise_sigma(sinogram))
    if attenuation is None:
        estimate = estimate_max_attenuation(sinogram, geometry, grid, inside)
        small_finders = in_parallel([partial(finder, _WIDE_PX)] * min(cores(), 3))
        rough = _best_material(small_finders, like, estimate * _WIDE_FACTORS, _WIDE_ITERATIONS)
        near = _best_material(finders, like, np.multiply(rough.attenuation, _NEAR_FACTORS), _NEAR_ITERATIONS)
        attenuation = float(f"{near.attenuation:.3g}")
    # The hardening follows from that rounded value alone, so a run that is given the value gets the same image.
    return _best_material(finders, like, [attenuation], _WIDE_ITERATIONS)
