"""Checks of what the detector read."""

import numpy as np

from napari_doublemodel.prepare.centre import LEAST_ARC_DEG
from napari_doublemodel.prepare.checks.subject import Subject
from napari_doublemodel.prepare.hardening import find_cupping
from napari_doublemodel.prepare.jitter import jumps, shifted
from napari_doublemodel.prepare.measures import SECOND_DIFFERENCE_GAIN
from napari_doublemodel.prepare.stripes import find_stripes
from napari_doublemodel.scan.findings import Finding
from napari_doublemodel.scan.geometry import DEFAULT_GRID_PX, arc_deg, axis_column

# Stripes show as rings from these shares of the deepest shadow: the spread of faint ones, and a lone one's height.
_FAINT_STRIPES, _LONE_STRIPE = 0.0045, 0.025
# Weights pay from a line integral of 4, where the deepest rays are this many times noisier than the clearest.
_DEEP, _NOISIER = 4.0, 3.5
# No count is as low as a line integral of more than this would mean.
_NOT_COUNTS = 20.0
# Jumps matter from this many pixels of the default grid, and this many times what noise would cause.
_LEAST_JUMP_PX, _JUMP_OVER_CHANCE = 0.3, 3.0
# Moving the views must leave less than this share of the roughness from view to view.
_SMOOTHER = 0.96
# Cupping counts where the materials vary by the first share, and the correction leaves them even: within the second,
# or within that part of how they were. Otherwise the object may really be denser toward its rim.
_LEAST_CUPPING, _EVEN, _EVENED = 0.012, 0.015, 0.38
# The largest of many faint stripes is about this many times their spread.
_LARGEST_OF_MANY = 2.5
# Starved rays are judged on so many views, and matter from this share of the rays. The clearest are this share.
_VIEWS, _LEAST_STARVED, _CLEAREST = 128, 0.004, 0.3
# Zero counts all read alike: within the first of the top, for more than the second's share of the deep rays.
_AT_THE_TOP, _EXHAUSTED = 0.02, 0.05


def rings(subject: Subject) -> Finding | None:
    if subject.options.stripes:
        return None
    found = find_stripes(subject.sinogram, axis_column(subject.geometry))
    peak, chance = subject.peak, subject.noise / np.sqrt(len(subject.sinogram))
    worst = float(np.abs(found.strong).max())
    if found.sigma < max(_FAINT_STRIPES * peak, 3 * chance) and worst < _LONE_STRIPE * peak:
        return None
    message = (
        f"Some detector pixels read up to {max(worst, _LARGEST_OF_MANY * found.sigma) / peak:.1%} of the deepest "
        "shadow too high or too low in every view, which draws rings around the axis."
    )
    return Finding("rings", message, ("--stripes",))


def starved_rays(subject: Subject) -> Finding | None:
    data = subject.sinogram[:: max(1, len(subject.sinogram) // _VIEWS)]
    level, rough = (data[:, :-2] + data[:, 1:-1] + data[:, 2:]) / 3, np.abs(np.diff(data, n=2, axis=1))
    deep = level > _DEEP
    if deep.mean() < _LEAST_STARVED or data.max() > _NOT_COUNTS:
        return None
    exhausted = np.mean(data[:, 1:-1][deep] > data.max() - _AT_THE_TOP) > _EXHAUSTED
    clear = level <= np.quantile(level, _CLEAREST)
    if not exhausted and np.median(rough[deep]) < _NOISIER * np.median(rough[clear]):
        return None
    message = f"{deep.mean():.1%} of the rays get hardly any photons through. Their noise spreads as streaks."
    return Finding("starved-rays", message, ("--weights", "counts"))


def misaligned_views(subject: Subject) -> Finding | None:
    geometry = subject.geometry
    if subject.options.align or geometry.object_px or geometry.field_px:
        return None
    shifts, chance = jumps(subject.sinogram, geometry)
    # From one view to the next: wrong angles and a hardened beam bend the curve too, but smoothly.
    spread = float(np.sqrt(np.mean(np.diff(shifts, n=2) ** 2) / SECOND_DIFFERENCE_GAIN)) if shifts.size > 2 else 0.0
    if spread < max(_LEAST_JUMP_PX * max(1, geometry.shape[1] / DEFAULT_GRID_PX), _JUMP_OVER_CHANCE * chance):
        return None
    # An uneven flicker of the beam moves the centre of mass too, but moving the views would not mend that.
    before, after = (
        np.abs(np.diff(each, n=2, axis=0)).mean() for each in (subject.sinogram, shifted(subject.sinogram, shifts))
    )
    if after > _SMOOTHER * before:
        return None
    message = f"The views jump sideways by about {shifts.std() * geometry.binning:.2g} px, which blurs every edge."
    return Finding("misaligned-views", message, ("--align",))


def cupping(subject: Subject) -> Finding | None:
    geometry = subject.geometry
    if subject.options.hardening == "auto" or geometry.object_px or arc_deg(geometry.angles_deg) < LEAST_ARC_DEG:
        return None
    found = find_cupping(subject.sinogram, geometry)
    if found is None or found.before < _LEAST_CUPPING or found.after > max(_EVEN, _EVENED * found.before):
        return None
    message = (
        f"The object is darker inside than at its rim, as a hardening beam makes it (cupping). Its materials vary by "
        f"{found.before:.1%}, and would by {found.after:.1%} once corrected."
    )
    return Finding("cupping", message, ("--hardening", "auto"))
