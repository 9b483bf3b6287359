"""A scan's angles: their unit, their order, and which to keep."""

import numpy as np

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.numbers import in_words

LEAST_ARC_DEG = 170.0
"""A shorter arc misses directions."""
_GOLDEN_DEG = np.array([68.7539, 111.2461, 137.5078, 222.4922])


def guess_unit(angles: F64) -> str:
    """ "deg" or "rad", from the span."""
    span = float(np.ptp(angles))
    step = float(np.median(np.abs(np.diff(angles))))
    for unit, per_unit in (("deg", 1.0), ("rad", np.rad2deg(1))):
        if np.ptp(np.diff(angles)) < 1e-2 * step and np.isclose(step * per_unit, _GOLDEN_DEG, rtol=1e-4).any():
            return unit
    if 0.4 <= span <= 6.45:
        return "rad"
    if 25 <= span <= 370:
        return "deg"
    raise InputError(
        f"The angles span {span:.4g}, which is not an ordinary scan in either degrees or radians. "
        "Check them, or state the unit (--angle-unit)."
    )


def even_steps(angles_deg: F64) -> tuple[float, float] | None:
    steps = np.diff(angles_deg)
    return (float(angles_deg[0]), float(steps.mean())) if np.ptp(steps) < 1e-2 * abs(steps.mean()) else None


def in_order(angles_deg: F64, skipped: list[int], notes: list[str]) -> Array:
    """The views by angle, without the skipped ones and a last one that repeats the first."""
    views = np.setdiff1d(np.arange(angles_deg.size), skipped)
    if views.size < 2 or views.size + len(skipped) > angles_deg.size:
        raise InputError(
            f"This scan has views 0 to {angles_deg.size - 1}, and needs two of them. Skip others (--skip-views)."
        )
    notes += [f"As asked, {in_words('view', skipped)} of the file did not count."] if skipped else []
    near = min(0.01, 36 / angles_deg.size)
    for first, last in (views[[0, -1]], views[np.argsort(angles_deg[views])[[0, -1]]]):
        if views.size > 2 and abs((angles_deg[last] - angles_deg[first] + 180) % 360 - 180) < near:
            views = views[views != last]
            notes.append("The last view repeats the first, and was dropped.")
            break
    kept = angles_deg[views]
    return views[np.argsort(kept if np.ptp(kept) < 360 else kept % 360, kind="stable")]


def evenly(count: int, keep: int | None) -> Array:
    """Which of `count` ordered views to keep."""
    if keep is not None and keep > count:
        raise InputError(f"The scan has {count} distinct views, so {keep} cannot be kept. Keep fewer (--views).")
    return np.arange(keep or count) * count // (keep or count)


def at_most(count: int, most: int) -> Array:
    """Evenly spaced views, or all of them where there are no more."""
    return evenly(count, min(count, most))


def without_references(angles: F64, n_views: int) -> F64 | None:
    """The views' own angles from a list that also counts flats and darks, for which the stage stands still."""
    steps = np.abs(np.diff(angles))
    if not steps.any():
        return None
    usual = np.median(steps[steps > 0.1 * np.percentile(steps[steps > 0], 75)])
    moved = np.append(True, steps > 0.05 * usual)
    stops = angles[moved]
    alone = np.diff(np.flatnonzero(moved), append=angles.size) == 1
    # A stop may be at a view's angle, or somewhere else before the scan or after it.
    way = np.sign(np.median(np.diff(stops))) * np.diff(stops)
    fitting = (way > 0.5 * usual) & (way < 1.5 * usual)
    for kept in (stops, stops[np.append(fitting, False) | np.append(False, fitting)], stops[alone]):
        if kept.size == n_views:
            return np.asarray(kept)
    return None
