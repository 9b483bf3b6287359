"""A file's angles: their unit, their order, and which views to keep."""

import numpy as np

from napari_doublemodel.base.arrays import F64, Array
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.scan.angles import same_view_deg
from napari_doublemodel.scan.numbers import in_words

# The golden angle and its kin. Views with such a step wind round many times, so their span says nothing.
_GOLDEN_STEPS_DEG = np.array([68.7539, 111.2461, 137.5078, 222.4922])
# Steps that vary by less than this share are even.
_EVEN = 1e-2
_LAST_DECIMAL_DEG = 0.1


def guess_unit(angles: F64) -> str:
    """Either "deg" or "rad", judging by the span."""
    steps = np.diff(angles)
    step = float(np.median(np.abs(steps)))
    if np.ptp(steps) < _EVEN * step:
        for unit, step_deg in (("deg", step), ("rad", np.rad2deg(step))):
            if np.isclose(step_deg, _GOLDEN_STEPS_DEG, rtol=1e-3).any():
                return unit
    span = float(np.ptp(angles))
    if 0.4 <= span <= 6.45:
        return "rad"
    if 25 <= span <= 370:
        return "deg"
    raise InputError(
        f"The angles span {span:.4g}, which is not an ordinary scan in either degrees or radians. Check them, "
        "or state the unit (--angle-unit)."
    )


def even_steps(angles_deg: F64) -> tuple[float, float] | None:
    """The first angle and the step, or None where the steps are uneven."""
    steps = np.diff(angles_deg)
    step_deg = float(steps.mean())
    # A list that was rounded to a few decimals has uneven steps, and still keeps to a straight line.
    off_line_deg = np.abs(angles_deg - angles_deg[0] - step_deg * np.arange(angles_deg.size)).max()
    is_even = np.ptp(steps) < _EVEN * abs(step_deg) or off_line_deg < min(_LAST_DECIMAL_DEG, abs(step_deg) / 4)
    return (float(angles_deg[0]), step_deg) if is_even else None


def _repeated_view(angles_deg: F64, views: Array, tolerance_deg: float) -> int | None:
    """The last view, by its number or by its angle, if it is a full turn from the first."""
    if views.size <= 2:
        return None
    by_angle = views[np.argsort(angles_deg[views])]
    for first, last in (views[[0, -1]], by_angle[[0, -1]]):
        if abs((angles_deg[last] - angles_deg[first] + 180) % 360 - 180) < tolerance_deg:
            return int(last)
    return None


def views_by_angle(angles_deg: F64, skipped: list[int], notes: list[str], *, exact: bool) -> Array:
    """The views in the order of their angles, without the skipped ones and a last one that repeats the first."""
    views = np.setdiff1d(np.arange(angles_deg.size), skipped)
    if views.size < 2 or views.size + len(skipped) > angles_deg.size:
        raise InputError(
            f"This scan has views 0 to {angles_deg.size - 1}, and needs two of them. Skip others (--skip-views)."
        )
    if skipped:
        notes.append(f"As asked, {in_words('view', skipped)} of the file took no part.")
    tolerance_deg = min(0.01, 36 / angles_deg.size) if exact else same_view_deg(angles_deg)
    if (repeated := _repeated_view(angles_deg, views, tolerance_deg)) is not None:
        views = views[views != repeated]
        notes.append("The last view repeats the first, and was dropped.")
    kept_deg = angles_deg[views]
    return views[np.argsort(kept_deg if np.ptp(kept_deg) < 360 else kept_deg % 360, kind="stable")]


def require_views(n_views: int, wanted: int | None) -> None:
    """Refuse to keep more views than there are."""
    if wanted is not None and wanted > n_views:
        raise InputError(f"The scan has {n_views} distinct views, so {wanted} cannot be kept. Keep fewer (--views).")


def without_references(angles: F64, n_views: int) -> F64 | None:
    """The views' own angles, from a list that also counts flats and darks. For those, the stage stands still."""
    steps = np.abs(np.diff(angles))
    if not steps.any():
        return None
    usual_step = np.median(steps[steps > 0.1 * np.percentile(steps[steps > 0], 75)])
    has_moved = np.append(True, steps > 0.05 * usual_step)
    stops = angles[has_moved]
    has_one_frame = np.diff(np.flatnonzero(has_moved), append=angles.size) == 1

    # The references may be taken at a view's angle, or somewhere else before the scan or after it.
    forward_steps = np.sign(np.median(np.diff(stops))) * np.diff(stops)
    is_usual = (forward_steps > 0.5 * usual_step) & (forward_steps < 1.5 * usual_step)
    in_the_series = np.append(is_usual, False) | np.append(False, is_usual)
    for kept in (stops, stops[in_the_series], stops[has_one_frame]):
        if kept.size == n_views:
            return np.asarray(kept)
    return None
