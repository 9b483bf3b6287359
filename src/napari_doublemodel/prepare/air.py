"""Where a sinogram's edges see air, and what it reads there. Values are after the logarithm."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.prepare.loose_parts import without_loose_parts
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.prepare.stripes import stripe_sigma

# All as shares of the shadow's depth. Two edges this near each other are both air:
_NEAR = 0.03
# An edge is shaded if it rises by the first within its margin, and by the second to the next margin:
_CLIMBS = (0.004, 0.01)
# Air that reads less than this is left alone:
_NEGLIGIBLE = 0.012
# Up to this, a level edge is air even if the other edge reads more:
_SURELY_AIR = 0.12
# No logarithm is this large. Such values are a detector's own, and may stand on any offset.
_NOT_LOGARITHMS = 20.0
# The object runs off a side of the detector if that loses this share of an average view. Less leaves no visible rim.
_LOST = 0.012
# A shadow less than this many times the noise is no object.
_LEAST_SIGNAL = 4.0
# A uniform disc one and a half times as wide as the field is this many times deeper at its edges than its dome is high.
_EDGE_OVER_DOME = 2.9


def margin_of(sinogram: Array) -> int:
    """The columns at each side that are taken to be its edge."""
    return max(2, int(sinogram.shape[1]) // 50)


def _strips(values: Array, first: int, last: int) -> F64:
    """The mean of some columns, counted from each side, as [side, view]."""
    return np.stack([side[:, first:last].mean(axis=1, dtype=np.float64) for side in (values, values[:, ::-1])])


def shadow_depth(values: Array) -> float:
    """How deep a typical shadow is, where air reads zero. A little metal does not raise it."""
    some = values[:: max(1, len(values) // 64)]
    peak = float(np.percentile(some, 99.5))
    shaded = some[some > 0.03 * peak]
    return min(peak, 2 * float(np.median(shaded))) if peak > 0 and np.mean(some > 0.03 * peak) > 0.3 else peak


def air_levels(values: F32) -> F64 | None:
    """What air reads in each view, or None if no view shows any.

    A source that drifts lifts an edge and leaves it flat. An object that covers it makes it slope.
    """
    margin, n_views = margin_of(values), len(values)
    edges, noise = _strips(values, 0, margin), noise_sigma(values)
    lowest = edges.min(axis=0)
    depth = max(shadow_depth(values - lowest[:, None].astype(np.float32)), 0.0)
    stripes = stripe_sigma(values)
    blur = np.hypot(noise, stripes) / np.sqrt(margin)
    lower = edges - lowest <= _NEAR * depth + 3 * blur
    levels = (edges * lower).sum(axis=0) / lower.sum(axis=0)
    if depth <= _LEAST_SIGNAL * np.hypot(noise, stripes):
        return _steadied(levels, noise**2 / margin / 2)  # nothing but air
    order, window = np.argsort(levels), max(3, n_views // 12)

    def rise(width: int) -> F64:
        each = ((_strips(values, width, 2 * width) - _strips(values, 0, width)) * lower).sum(axis=0) / lower.sum(axis=0)
        return np.asarray(np.clip(each, *np.percentile(each, [5, 95])))  # one wild pixel must not decide

    def slopes(each: Array, climb: float, width: int, count: int | None = None) -> Array:
        """Whether the rises, all together or `count` at a time, lean one way or scatter beyond their noise."""
        mean, square = (
            np.mean(power) if count is None else uniform_filter1d(power, count) for power in (each, each**2)
        )
        count, scatter = count or each.size, 2 * noise**2 / width
        leans = np.abs(mean) > climb * depth + 3 * np.sqrt(scatter / count + 2 * stripes**2 / width)
        return np.asarray(leans | (square - mean**2 > (2 * climb * depth) ** 2 + scatter * (1 + 5 / np.sqrt(count))))

    tests = [(rise(width), climb, width) for climb, width in zip(_CLIMBS, (margin // 2, margin), strict=True)]
    shaded = np.all([slopes(each[order], climb, width, window) for each, climb, width in tests], axis=0)
    clear = np.sort(order[: max(0, np.argmax(shaded) - window // 2)] if shaded.sum() > window // 2 else order)
    if clear.size < 2 or all(slopes(each[clear], climb, width) for each, climb, width in tests):
        return None
    # Air that shows in only some views is a wide patch in those. A narrow one is a chance lull in the object.
    lowest_few = order[: max(2, clear.size // 3)]
    if clear.size < 0.7 * n_views and slopes(rise(2 * margin)[lowest_few], 2 * _CLIMBS[1], 2 * margin):
        return None
    # Nothing is clearer than air.
    inside = uniform_filter1d(values[clear], 2 * margin, axis=1).min(axis=1, initial=np.inf)
    if np.median(levels[clear] - inside) > 0.15 * depth + 4 * blur:
        return None
    variance = noise**2 / margin / lower.sum(axis=0).mean()
    clear = without_loose_parts(clear, levels[clear], values[clear].mean(axis=1, dtype=np.float64), np.sqrt(variance))
    return np.interp(np.arange(n_views), clear, _steadied(levels[clear], variance))


def _steadied(levels: F64, noise_variance: float) -> F64:
    """As much of the change from view to view as noise does not explain; the rest would make streaks."""
    slow = uniform_filter1d(levels, max(1, levels.size // 8), mode="nearest")
    share = max(0.0, 1 - noise_variance / (np.var(levels - slow) + 1e-30))
    return np.asarray(slow + share * (levels - slow))


def off_zero(levels: Array, values: F32) -> float:
    """How far air that should read zero is from it, as a share of the deepest shadow; 0 if that is negligible."""
    peak, level = float(np.percentile(values[:: max(1, len(values) // 64)], 99.5)), float(np.median(levels))
    chance, stripes = (sigma(values) / np.sqrt(2 * margin_of(values)) for sigma in (noise_sigma, stripe_sigma))
    off = max(abs(level) - 3 * stripes, 2 * float(np.std(levels)) - chance)
    if off <= _NEGLIGIBLE * (peak - level) + chance / 3 or (level > 0.6 * peak and abs(level) < _NOT_LOGARITHMS):
        return 0.0
    # The level may be a wide object's. Air would read alike on both sides, or on one if the level is low.
    sides = _strips(values, 0, margin_of(values)) - levels
    edges = sides.min(axis=0, keepdims=True) if level < _SURELY_AIR * peak else sides
    alike = np.quantile(np.abs(edges), 0.6, axis=1) < _NEAR / 2 * (peak - level) + 2 * (chance + stripes)
    return off / max(peak - level, 1e-30) if level < 0 or alike.all() else 0.0


def unseen_level(values: F32) -> float:
    """A guess at what air would read, where no ray misses the object."""
    profile, quarter = values.mean(axis=0), values.shape[1] // 4
    edge = float(_strips(values, 0, margin_of(values)).mean())
    dome = float(profile[quarter:-quarter].mean()) - edge
    if float(_strips(values, quarter // 3, quarter // 2 + 1).mean()) - edge > 0.5 * dome > 0:
        return float(
            np.percentile(_strips(values, 0, 2), 2)
        )  # so steep a rise is the object's rim, with air just beyond
    return min(edge - _EDGE_OVER_DOME * dome, float(np.percentile(values, 0.5) - values.std()))


def covered_sides(sinogram: F32) -> tuple[bool, bool]:
    """Whether the object's shadow runs off the detector at its first column, and at its last."""
    margin, levels = margin_of(sinogram), air_levels(sinogram)
    if levels is not None and off_zero(levels, sinogram):
        sinogram = sinogram - levels[:, None].astype(np.float32)
    width = max(1, margin // 2)
    edge, inner = _strips(sinogram, 0, width), _strips(sinogram, margin, margin + width)
    edge = np.where(edge > 3 * np.hypot(noise_sigma(sinogram), stripe_sigma(sinogram)) / np.sqrt(width), edge, 0)
    # The shadow goes on falling as it does at the edge, but a level one is not followed far.
    reach = np.minimum(edge * margin / np.maximum(inner - edge, 1e-30), sinogram.shape[1] / 6)
    first, last = (edge * reach / 2).mean(axis=1) > _LOST * max(float(sinogram.sum(axis=1).mean()), 1e-30)
    return bool(first), bool(last)
