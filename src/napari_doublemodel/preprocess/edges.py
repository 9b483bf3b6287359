"""Whether the edges of a sinogram see air, and what they read there. All values are after the logarithm.

A source that drifts lifts an edge and leaves it flat. An object that covers an edge makes it slope, or vary.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.ndimage import uniform_filter1d

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.preprocess.noise import (
    MEDIAN_PER_SIGMA,
    MIN_SNR,
    noise_sigma,
    robust_peak,
    sample_views,
    white_sigma,
)
from napari_doublemodel.preprocess.stripes import stripe_sigma

# These three are shares of the shadow's depth.
NEGLIGIBLE = 0.012
UNEVEN_BEAM = 0.03
"""How much the open beam may differ between the detector's two edges."""
COVERED = 0.15
"""The most that air can be darker than the rest of a view, or of the detector."""
# If a smaller share of the views has a clear edge, that edge must also be wide.
_MOST_VIEWS = 0.7


def edge_width(values: Array) -> int:
    """The number of columns at each side that are taken to be its edge."""
    return max(2, int(values.shape[-1]) // 50)


def strip_means(values: Array, first: int, stop: int) -> F64:
    """[side, ...]: the mean of the columns `first` to `stop`, counted from the first column and from the last."""
    return np.stack([side[..., first:stop].mean(axis=-1, dtype=np.float64) for side in (values, values[..., ::-1])])


@dataclass(frozen=True)
class Scales:
    """What the rules here measure a sinogram against."""

    edge_width: int
    noise: float
    stripes: float
    """The standard deviations of the noise, and of the columns' own offsets."""
    depth: float
    """That of a typical shadow. A little metal does not raise it."""

    @property
    def scatter(self) -> float:
        """The noise and the stripes together."""
        return float(np.hypot(self.noise, self.stripes))


def measure_scales(values: F32) -> Scales:
    """The scales of a sinogram whose air may read anything."""
    width = edge_width(values)
    above_edge = values - strip_means(values, 0, width).min(axis=0)[:, None].astype(np.float32)
    depth = robust_peak(above_edge)
    sample = sample_views(above_edge)
    shadow = sample[sample > UNEVEN_BEAM * depth]
    if shadow.size > sample.size / 3:
        depth = min(depth, 2 * float(np.median(shadow)))
    return Scales(width, noise_sigma(values), stripe_sigma(values), max(0.0, depth))


@dataclass(frozen=True, eq=False)
class Edges:
    """What the brighter edge of each view reads, or both where they agree."""

    levels: F64
    used: Mask
    """[side, view]: the edges that count."""
    variance: float
    """That of a level, from noise alone."""


def free_widths(values: F32, scales: Scales) -> Array:
    """For each side, the columns of its edge that come before the object begins to rise."""
    sides = (values, values[:, ::-1])
    rises = np.stack([(side[:, : scales.edge_width] - side[:, :1]).mean(axis=0) for side in sides])
    chance = np.hypot(scales.stripes, scales.noise / np.sqrt(len(values)))
    is_flat = rises < NEGLIGIBLE / 3 * scales.depth + 4 * chance
    return np.asarray(np.logical_and.accumulate(is_flat, axis=1).sum(axis=1))


def read_edges(values: F32, scales: Scales) -> Edges:
    """The level of each view, whether or not that is air."""
    widths = free_widths(values, scales)
    edges = np.stack([strip_means(values, 0, max(1, width))[side] for side, width in enumerate(widths)])
    tolerance = UNEVEN_BEAM * scales.depth + 3 * scales.scatter / np.sqrt(scales.edge_width)
    used = edges - edges.min(axis=0) <= tolerance
    if widths.min() < widths.max() and used[widths.argmax()].all():
        used[widths.argmin()] = False  # the object comes near that side, and the other serves in every view
    columns_used = np.where(used, widths[:, None], 0).sum(axis=0).mean()
    return Edges(edges.mean(axis=0, where=used), used, scales.noise**2 / max(1, columns_used))


def edge_slopes(
    values: F32, edges: Edges, scales: Scales, views: Array, width: int, n_together: int | None = None
) -> Array:
    """Whether the rises from the outermost `width` columns to the next lean one way, or scatter beyond the noise.

    The `views` are judged all together or, with a `n_together`, each with its neighbours in that list.
    """
    rises = (strip_means(values, width, 2 * width) - strip_means(values, 0, width)).mean(axis=0, where=edges.used)
    # Fine texture looks like noise along the detector, but not from one close view to the next.
    noise_variance = min(2 * scales.noise**2 / width, 2 * white_sigma(rises) ** 2)
    negligible_rise = NEGLIGIBLE * scales.depth * (width / scales.edge_width) ** 1.5

    rises = np.clip(rises, *np.percentile(rises, [5, 95]))[views]
    count = n_together or rises.size
    mean = uniform_filter1d(rises, n_together) if n_together else np.mean(rises)
    mean_square = uniform_filter1d(rises**2, n_together) if n_together else np.mean(rises**2)
    leans = mean > negligible_rise + 3 * np.sqrt(noise_variance / count + 2 * scales.stripes**2 / width)
    scatters = mean_square - mean**2 > (2 * negligible_rise) ** 2 + noise_variance * (1 + 5 / np.sqrt(count))
    return np.asarray(leans | scatters)


def _is_covered(values: F32, edges: Edges, scales: Scales, views: Array, n_together: int | None = None) -> Array:
    """Whether an edge slopes both over half its width and over all of it."""
    narrow = edge_slopes(values, edges, scales, views, scales.edge_width // 2, n_together)
    wide = edge_slopes(values, edges, scales, views, scales.edge_width, n_together)
    return np.asarray(narrow & wide)


def views_with_flat_edges(values: F32, edges: Edges, scales: Scales) -> Array:
    """The views, in order, that are brighter at the edge than any whose edge is covered."""
    brightest_first = np.argsort(edges.levels)
    n_together = max(3, len(values) // 12)
    covered = _is_covered(values, edges, scales, brightest_first, n_together)
    if covered.sum() <= n_together // 2:
        return np.arange(len(values))
    return np.sort(brightest_first[: max(0, np.argmax(covered) - n_together // 2)])


def is_chance_gap(values: F32, edges: Edges, scales: Scales, n_flat: int) -> bool:
    """Air that shows in only some views is a wide patch in those. A narrow one is a chance gap in the object."""
    if n_flat >= _MOST_VIEWS * len(values):
        return False
    brightest = np.argsort(edges.levels)[: max(2, n_flat // 3)]
    return bool(edge_slopes(values, edges, scales, brightest, 2 * scales.edge_width))


def is_darker_than_inside(values: F32, levels: F64, scales: Scales) -> bool:
    """Nothing is clearer than air, so an edge that is much darker than some place inside is the object's."""
    clearest = uniform_filter1d(values, 2 * scales.edge_width, axis=1).min(axis=1, initial=np.inf)
    tolerance = COVERED * scales.depth + 4 * scales.scatter / np.sqrt(scales.edge_width)
    return bool(np.median(levels - clearest) > tolerance)


def without_loose_parts(views: Array, levels: F64, view_means: F64, noise: float) -> Array:
    """The views whose edge no loose part darkens, such as a pine cone's scales, which leave no slope.

    Such a part changes the edge alone, whereas a flickering source lifts the whole view.
    """
    if views.size <= 10:
        return views

    def quick_part(series: F64) -> F64:
        return np.asarray(series - Chebyshev.fit(views, series, 5)(views))

    levels = np.maximum(levels, np.percentile(levels, 5))
    flicker = quick_part(levels)
    is_noise = flicker.std() <= 1.3 * noise
    lifts_whole_views = quick_part(view_means - levels).std() <= 2 * quick_part(view_means).std()
    if is_noise or lifts_whole_views:
        return views
    source_drifts = np.std(view_means - (levels - flicker)) < view_means.std()
    darkening = flicker if flicker.std() < 2 * noise or source_drifts else levels
    return np.asarray(views[darkening <= np.percentile(darkening, 10) + 2.5 * noise])


def denoised_levels(levels: F64, noise_variance: float) -> F64:
    """As much of the change from view to view as noise does not explain. The rest would make streaks."""
    slow = uniform_filter1d(levels, max(1, levels.size // 8), mode="nearest")
    wiener_gain = max(0.0, 1 - noise_variance / (np.var(levels - slow) + 1e-30))
    return np.asarray(slow + wiener_gain * (levels - slow))


def air_levels(values: F32) -> F64 | None:
    """What air reads in each view of a sinogram, or None if no view shows any."""
    scales = measure_scales(values)
    edges = read_edges(values, scales)
    if scales.depth <= MIN_SNR * scales.scatter:  # there is nothing but air
        return denoised_levels(edges.levels, edges.variance)

    flat = views_with_flat_edges(values, edges, scales)
    if flat.size < 2 or _is_covered(values, edges, scales, flat):
        return None
    if is_chance_gap(values, edges, scales, flat.size):
        return None
    if is_darker_than_inside(values[flat], edges.levels[flat], scales):
        return None

    view_means = values[flat].mean(axis=1, dtype=np.float64)
    clear = without_loose_parts(flat, edges.levels[flat], view_means, np.sqrt(edges.variance))
    return np.interp(np.arange(len(values)), clear, denoised_levels(edges.levels[clear], edges.variance))


def covered_sides(sinogram: F32) -> tuple[bool, bool]:
    """Whether the shadow runs off the detector at its first column, and at its last. Air must read zero."""
    distance = edge_width(sinogram)
    width = max(1, distance // 2)
    edge = strip_means(sinogram, 0, width)
    inner = strip_means(sinogram, distance, distance + width)
    chance = np.hypot(noise_sigma(sinogram), stripe_sigma(sinogram)) / np.sqrt(width)
    edge = np.where(edge > 3 * chance, edge, 0)
    # The shadow goes on falling as it does at the edge, but a flat one is not followed far.
    columns_beyond = np.minimum(edge * distance / np.maximum(inner - edge, 1e-30), sinogram.shape[1] / 6)
    mass_beyond = (edge * columns_beyond / 2).mean(axis=1)
    first, last = mass_beyond > UNEVEN_BEAM / 2 * max(float(sinogram.sum(axis=1).mean()), 1e-30)
    return bool(first), bool(last)


def shows_open_beam(values: F32) -> bool:
    """Whether both edges rise and fall together from view to view, as a beam's do. A sample's two ends do not."""
    width = edge_width(values)
    first, last = strip_means(values, 0, width)
    difference = first - last
    spread = np.median(np.abs(difference - np.median(difference))) / MEDIAN_PER_SIGMA
    noise = white_sigma(np.vstack([values[:, : 2 * width], values[:, -2 * width :]]).T) * np.sqrt(2 / width)
    return bool(spread <= MIN_SNR * noise)
