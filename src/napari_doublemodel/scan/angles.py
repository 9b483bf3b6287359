"""What a set of view angles covers."""

from collections.abc import Sequence

import numpy as np

from napari_doublemodel.base.arrays import F64, Array

Angles = Sequence[float] | Array

SAME_ANGLE_DEG = 1e-4
"""Angles that differ by less than this are one angle."""
ROUNDING_DEG = 0.2
"""How far the last view of a turn can be from its place, when the step was rounded to four digits."""
COMPLETE_ARC_DEG = 170.0
"""From this arc on, a scan counts as having seen every direction."""
# A gap of more than this many times the next largest one is where the scan ends, and not one of its steps.
_END_GAP_RATIO = 2.5


def gaps_deg(angles_deg: Angles, period_deg: float = 360.0) -> F64:
    """The gaps between neighbouring distinct angles around a circle of the given period."""
    angles = np.sort(np.mod(angles_deg, period_deg))
    gaps = np.diff(angles, append=angles[0] + period_deg)
    return np.asarray(gaps[gaps > SAME_ANGLE_DEG])


def same_view_deg(angles_deg: Angles) -> float:
    """Two views that are nearer than this were meant to have one angle, and differ only by rounding."""
    return min(ROUNDING_DEG, float(np.ptp(angles_deg)) / (len(angles_deg) - 1) / 4, 90 / len(angles_deg))


def directions_of(angles_deg: Angles) -> Array:
    """The number of each view's direction, in their order from 0. Opposite views have the same one."""
    tolerance_deg = same_view_deg(angles_deg)
    directions_deg = np.mod(np.add(angles_deg, tolerance_deg), 180)
    order = np.argsort(directions_deg)
    numbers = np.empty(order.size, int)
    numbers[order] = np.cumsum(np.diff(directions_deg[order], prepend=directions_deg[order[0]]) > tolerance_deg)
    return numbers


def arc_deg(angles_deg: Angles) -> float:
    """The arc that the views cover, counting one step for the last of them. A full turn gives exactly 360."""
    gaps = np.sort(gaps_deg(angles_deg))
    if gaps.size < 2:
        return 0.0
    if gaps[-1] <= _END_GAP_RATIO * gaps[-2]:
        return 360.0
    return float(360 - gaps[-1] + np.median(gaps[:-1]))


def is_full_turn(angles_deg: Angles) -> bool:
    """Whether the views go all the way round."""
    return arc_deg(angles_deg) == 360


def is_short_arc(angles_deg: Angles) -> bool:
    """Whether a wedge of directions is missing, as in limited-angle tomography."""
    return arc_deg(angles_deg) < COMPLETE_ARC_DEG


def angular_weights_rad(angles_deg: Angles) -> F64:
    """Each view's share of the half turn, which is its weight in an integral over all directions."""
    directions_deg = np.mod(angles_deg, 180.0)
    order = np.argsort(directions_deg)
    gaps = np.diff(directions_deg[order], append=directions_deg[order[0]] + 180)
    if gaps.size > 2:
        # The missing wedge of a short arc belongs to no view.
        gaps = np.minimum(gaps, _END_GAP_RATIO * np.sort(gaps)[-2] + SAME_ANGLE_DEG)
    weights_deg = np.empty(directions_deg.size)
    weights_deg[order] = (gaps + np.roll(gaps, 1)) / 2
    # Views along one direction share its weight equally.
    _, direction = np.unique(np.round(directions_deg, 3) % 180, return_inverse=True)
    mean_deg = np.bincount(direction, weights_deg) / np.bincount(direction)
    return np.asarray(np.deg2rad(mean_deg)[direction])


def spread_views(n_views: int, most: int) -> Array:
    """The indices of `most` evenly spaced views, or of all `n_views` where there are no more."""
    count = min(n_views, most)
    return np.arange(count) * n_views // count
