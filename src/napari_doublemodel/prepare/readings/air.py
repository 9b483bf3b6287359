"""Where a sinogram's edges see air, and what it reads there. Values are after the logarithm."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.ndimage import uniform_filter1d

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.prepare.evidence.noise import LEAST_SIGNAL, deepest, noise_sigma, some, white_sigma
from napari_doublemodel.prepare.remedies.stripes import stripe_sigma
from napari_doublemodel.scan.scan import LARGEST_LOGARITHM

# As shares of the shadow's depth: what is negligible; how much the beam may differ between the detector's edges; and
# the most that air can be darker than the rest of a view, or of the detector.
_NEGLIGIBLE = 0.012
_UNEVEN = 0.03
_COVERED = 0.15
# A uniform disc one and a half times as wide as the field is this many times deeper at its edges than its dome is high.
_EDGE_OVER_DOME = 2.9


@dataclass(frozen=True, eq=False)
class Air:
    """What is taken off each view, and what is taken off each row besides."""

    levels: F64
    """For each of the file's views."""
    source: str = "nothing"
    """Or "edges", "brightest", "guess"; "unseen" where levelling was asked for and no air shows."""
    seen: F64 | None = None
    off: float = 0.0
    """What air read that should have read zero, and how far from it that is, as a share of the deepest shadow."""
    rows: Array | None = None
    profile: F64 | None = None

    def at(self, views: Array, row: float) -> F32:
        rise = 0 if self.rows is None or self.profile is None else np.interp(row, self.rows, self.profile)
        return np.asarray(self.levels[views, None] + rise, np.float32)


def margin_of(values: Array) -> int:
    """The columns at each side that are taken to be its edge."""
    return max(2, int(values.shape[-1]) // 50)


def _strips(values: Array, first: int, last: int) -> F64:
    """The mean of some columns, counted from each side, as [side, ...]."""
    return np.stack([side[..., first:last].mean(axis=-1, dtype=np.float64) for side in (values, values[..., ::-1])])


def _depth(values: Array) -> float:
    """How deep a typical shadow is, where air reads zero. A little metal does not raise it."""
    peak = deepest(values)
    shaded = some(values)[some(values) > _UNEVEN * peak]
    return max(0.0, min(peak, 2 * float(np.median(shaded))) if shaded.size > some(values).size / 3 else peak)


def air_levels(values: F32) -> F64 | None:
    """What air reads in each view, or None if no view shows any.

    A source that drifts lifts an edge and leaves it flat. An object that covers it makes it slope, or vary.
    """
    margin = margin_of(values)
    n_views = len(values)
    noise = noise_sigma(values)
    stripes = stripe_sigma(values)
    depth = _depth(values - _strips(values, 0, margin).min(axis=0)[:, None].astype(np.float32))
    blur = float(np.hypot(noise, stripes))
    # Where the object comes near an edge, that edge is narrowed to the columns that it leaves alone.
    climbs = np.stack([(side[:, :margin] - side[:, :1]).mean(axis=0) for side in (values, values[:, ::-1])])
    widths = np.cumprod(climbs < _NEGLIGIBLE / 3 * depth + 4 * np.hypot(stripes, noise / np.sqrt(n_views)), 1).sum(
        axis=1
    )
    edges = np.stack([_strips(values, 0, max(1, width))[side] for side, width in enumerate(widths)])
    lower = edges - edges.min(axis=0) <= _UNEVEN * depth + 3 * blur / np.sqrt(margin)
    if widths.min() < widths.max() and lower[widths.argmax()].all():
        lower[widths.argmin()] = False
    levels = np.asarray((edges * lower).sum(axis=0) / lower.sum(axis=0))
    variance = noise**2 / max(1, (lower * widths[:, None]).sum(axis=0).mean())
    if depth <= LEAST_SIGNAL * blur:
        return _steadied(levels, variance)  # nothing but air

    def slopes(views: Array, width: int, count: int | None = None) -> Array:
        """Whether the rises from the edge, all together or `count` at a time, lean one way or scatter beyond noise."""
        rise = ((_strips(values, width, 2 * width) - _strips(values, 0, width)) * lower).sum(axis=0) / lower.sum(axis=0)
        # Fine texture looks like noise along the detector, but not from one close view to the next.
        scatter = min(2 * noise**2 / width, 2 * white_sigma(rise) ** 2)
        climb = _NEGLIGIBLE * depth * (width / margin) ** 1.5
        rise = np.clip(rise, *np.percentile(rise, [5, 95]))[views]
        mean, square = (np.mean(each) if count is None else uniform_filter1d(each, count) for each in (rise, rise**2))
        count = count or rise.size
        leans = mean > climb + 3 * np.sqrt(scatter / count + 2 * stripes**2 / width)
        return np.asarray(leans | (square - mean**2 > (2 * climb) ** 2 + scatter * (1 + 5 / np.sqrt(count))))

    order = np.argsort(levels)
    window = max(3, n_views // 12)
    shaded = slopes(order, margin // 2, window) & slopes(order, margin, window)
    clear = np.sort(order[: max(0, np.argmax(shaded) - window // 2)] if shaded.sum() > window // 2 else order)
    if clear.size < 2 or (slopes(clear, margin // 2) and slopes(clear, margin)):
        return None
    # Air that shows in only some views is a wide patch in those. A narrow one is a chance lull in the object.
    if clear.size < 0.7 * n_views and slopes(order[: max(2, clear.size // 3)], 2 * margin):
        return None
    inside = uniform_filter1d(values[clear], 2 * margin, axis=1).min(axis=1, initial=np.inf)
    if np.median(levels[clear] - inside) > _COVERED * depth + 4 * blur / np.sqrt(margin):
        return None  # nothing is clearer than air
    clear = _unshaded(clear, levels[clear], values[clear].mean(axis=1, dtype=np.float64), np.sqrt(variance))
    return np.interp(np.arange(n_views), clear, _steadied(levels[clear], variance))


def _unshaded(views: Array, levels: F64, means: F64, noise: float) -> Array:
    """Loose parts, like a pine cone's scales, darken an edge without a slope. Only the source lifts the whole view."""
    if views.size <= 10:
        return views

    def quick(each: F64) -> F64:
        return np.asarray(each - Chebyshev.fit(views, each, 5)(views))

    levels = np.maximum(levels, np.percentile(levels, 5))
    change = quick(levels)
    if change.std() <= 1.3 * noise or quick(means - levels).std() <= 2 * quick(means).std():
        return views
    above = change if change.std() < 2 * noise or np.std(means - (levels - change)) < means.std() else levels
    return np.asarray(views[above <= np.percentile(above, 10) + 2.5 * noise])


def _steadied(levels: F64, noise_variance: float) -> F64:
    """As much of the change from view to view as noise does not explain; the rest would make streaks."""
    slow = uniform_filter1d(levels, max(1, levels.size // 8), mode="nearest")
    share = max(0.0, 1 - noise_variance / (np.var(levels - slow) + 1e-30))
    return np.asarray(slow + share * (levels - slow))


def off_zero(levels: Array, values: F32, shadow: F32 | None = None) -> float:
    """How far air that should read zero is from it, as a share of the deepest shadow; 0 if that is negligible."""
    peak = deepest(values if shadow is None else shadow)
    level = float(np.median(levels))
    chance, stripes = (sigma(values) / np.sqrt(2 * margin_of(values)) for sigma in (noise_sigma, stripe_sigma))
    off = max(abs(level) - 3 * stripes, 2 * float(np.std(levels)) - chance)
    # Values beyond any logarithm are a detector's own, and may stand on any offset.
    if off <= _NEGLIGIBLE * (peak - level) + chance / 3 or (level > 0.6 * peak and abs(level) < LARGEST_LOGARITHM):
        return 0.0
    # The level may be a wide object's. Air would read alike on both sides, or on one if the level is low.
    sides = _strips(values, 0, margin_of(values)) - levels
    edges = sides.min(axis=0, keepdims=True) if level < _COVERED * peak else sides
    alike = np.quantile(np.abs(edges), 0.6, axis=1) < _UNEVEN / 2 * (peak - level) + 2 * (chance + stripes)
    return off / max(peak - level, 1e-30) if level < 0 or alike.all() else 0.0


def unseen_level(values: F32) -> float:
    """A guess at what air would read, where no ray is seen to miss the object."""
    profile = values.mean(axis=0)
    quarter = values.shape[1] // 4
    rim = _strips(values, 0, 1).min(axis=0)
    edge = float(_strips(values, 0, margin_of(values)).mean())
    dome = float(profile[quarter:-quarter].mean()) - edge
    steep = float(_strips(values, quarter // 3, quarter // 2 + 1).mean()) - edge > 0.5 * dome > 0
    if steep and np.ptp(np.percentile(rim, [5, 35])) < _NEGLIGIBLE * dome + 2 * noise_sigma(values):
        return float(np.percentile(rim, 20))  # that is the object's rim, and air shows just beyond it
    if dome < 0:
        return float(np.percentile(values, 0.5))
    return min(edge - _EDGE_OVER_DOME * dome, float(np.percentile(values, 0.5) - values.std()))


def from_unshaded(values: F32, levels: F64) -> F64:
    """The levels again, from all the columns that no view shades, where there are more of those than at the edges."""
    above = values - levels[:, None]
    clear = np.ptp(above, axis=0) < 2 * LEAST_SIGNAL * white_sigma(above[:, [0, -1]])
    if clear.sum() <= 2 * margin_of(values):
        return levels
    again = values[:, clear].mean(axis=1, dtype=np.float64)
    return np.asarray(again - np.mean(again - levels))


def clearest_row(views: F32) -> int:
    """Of [view, row, column]: where an edge is brightest and, of rows that are alike in that, the whole row is."""
    edges = _strips(views, 0, margin_of(views)).mean(axis=1).min(axis=0)
    return int(np.argmin(edges + views.mean(axis=(0, 2)) / 4))


def row_profile(views: Array, *, smooth: bool) -> F64:
    """What air reads in each row of levelled views: a parabola through the edges that nothing shades.

    Unless it must be `smooth`, a row with flat edges keeps its own level.
    """
    margin = margin_of(views)
    rows = np.arange(views.shape[1])
    depth = deepest(views)
    sides, inner = (np.median(_strips(views, first, first + margin), axis=1) for first in (0, margin))
    near = _UNEVEN * depth + 4 * noise_sigma(views[:, rows.size // 2]) / np.sqrt(margin * len(views))
    edges = np.where(np.ptp(sides, axis=0) < near, sides.mean(axis=0), sides.min(axis=0))
    clear = edges <= np.percentile(edges, 5) + _COVERED * abs(depth) + abs(near)
    for _ in range(6):
        fit = np.polyval(np.polyfit(rows[clear], edges[clear], min(2, clear.sum() // 8)), rows)
        fit = np.clip(fit, fit[clear].min(), fit[clear].max())
        clear = edges - fit <= max(3 * np.median(np.abs(edges - fit)[clear]), near / 10)
    return np.asarray(fit if smooth else np.where(np.abs(inner - sides).min(axis=0) < near / 3, edges, fit))


def covered_sides(sinogram: F32) -> tuple[bool, bool]:
    """Whether a levelled shadow runs off the detector at its first column, and at its last."""
    margin = margin_of(sinogram)
    width = max(1, margin // 2)
    edge = _strips(sinogram, 0, width)
    inner = _strips(sinogram, margin, margin + width)
    edge = np.where(edge > 3 * np.hypot(noise_sigma(sinogram), stripe_sigma(sinogram)) / np.sqrt(width), edge, 0)
    # The shadow goes on falling as it does at the edge, but a level one is not followed far.
    reach = np.minimum(edge * margin / np.maximum(inner - edge, 1e-30), sinogram.shape[1] / 6)
    first, last = (edge * reach / 2).mean(axis=1) > _UNEVEN / 2 * max(float(sinogram.sum(axis=1).mean()), 1e-30)
    return bool(first), bool(last)
