"""Making air read zero. All values are after the logarithm, where a brighter or dimmer beam adds a constant."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array
from napari_doublemodel.preprocess.edges import COVERED, NEGLIGIBLE, UNEVEN_BEAM, edge_width, strip_means
from napari_doublemodel.preprocess.noise import MIN_SNR, noise_sigma, robust_peak, white_sigma
from napari_doublemodel.preprocess.stripes import stripe_sigma
from napari_doublemodel.scan.scan import LARGEST_LOGARITHM

# A uniform disc that is one and a half times as wide as the field casts a dome. At the detector's edges, its shadow is
# this many times as deep as that dome is high.
_EDGE_OVER_DOME = 2.9


@dataclass(frozen=True, eq=False)
class Air:
    """The air level: what is subtracted from each view, and from each row besides."""

    levels: F64
    """For each of the file's views."""
    method: Literal["nothing", "edges", "brightest", "guess", "unseen"] = "nothing"
    """Where they come from. "unseen" is where levelling was asked for, and no air shows."""
    measured: F64 | None = None
    """What the edges read in the views that were looked at, even if that is not subtracted."""
    error: float = 0.0
    """How far air was from zero although it should have read zero, as a share of the deepest shadow."""
    rows: Array | None = None
    profile: F64 | None = None
    """What is subtracted at these rows of the file."""

    def at(self, views: Array, row: float) -> F32:
        """[view, 1]: what is subtracted from one row of these views."""
        of_row = 0 if self.rows is None or self.profile is None else np.interp(row, self.rows, self.profile)
        return np.asarray(self.levels[views, None] + of_row, np.float32)


def air_error(levels: Array, values: F32, shadow: F32 | None = None) -> float:
    """How far the `levels` of a sinogram are from zero, as a share of the deepest shadow.

    It is 0 where that is negligible, or where they may not be air. `shadow` is another row to take the depth from.
    """
    peak = robust_peak(values if shadow is None else shadow)
    level = float(np.median(levels))
    depth = peak - level
    edge_pixels = 2 * edge_width(values)
    noise = noise_sigma(values) / np.sqrt(edge_pixels)
    stripes = stripe_sigma(values) / np.sqrt(edge_pixels)
    error = max(abs(level) - 3 * stripes, 2 * float(np.std(levels)) - noise)
    if error <= NEGLIGIBLE * depth + noise / 3:
        return 0.0
    # So high a level is a wide object's. Only values beyond any logarithm may stand on any offset.
    if level > 0.6 * peak and abs(level) < LARGEST_LOGARITHM:
        return 0.0

    # Air would read alike on both sides. If the level is low, one side is enough.
    sides = strip_means(values, 0, edge_width(values)) - levels
    if level < COVERED * peak:
        sides = sides.min(axis=0, keepdims=True)
    sides_agree = np.quantile(np.abs(sides), 0.6, axis=1) < UNEVEN_BEAM / 2 * depth + 2 * (noise + stripes)
    return error / max(depth, 1e-30) if level < 0 or sides_agree.all() else 0.0


def guess_air_level(values: F32) -> float:
    """What air would read, where no ray of a sinogram is seen to miss the object."""
    quarter = values.shape[1] // 4
    edge = float(strip_means(values, 0, edge_width(values)).mean())
    dome = float(values.mean(axis=0)[quarter:-quarter].mean()) - edge
    rise_near_edge = float(strip_means(values, quarter // 3, quarter // 2 + 1).mean()) - edge

    outermost = strip_means(values, 0, 1).min(axis=0)
    is_steady = np.ptp(np.percentile(outermost, [5, 35])) < NEGLIGIBLE * dome + 2 * noise_sigma(values)
    if rise_near_edge > 0.5 * dome > 0 and is_steady:
        return float(np.percentile(outermost, 20))  # that is the object's rim, and air shows just beyond it
    brightest = float(np.percentile(values, 0.5))
    if dome < 0:
        return brightest
    return min(edge - _EDGE_OVER_DOME * dome, float(brightest - values.std()))


def levels_from_all_air(values: F32, levels: F64) -> F64:
    """The levels again, from all the columns that no view shades, where there are more of those than at the edges."""
    levelled = values - levels[:, None]
    unshaded = np.ptp(levelled, axis=0) < 2 * MIN_SNR * white_sigma(levelled[:, [0, -1]])
    if unshaded.sum() <= 2 * edge_width(values):
        return levels
    better = values[:, unshaded].mean(axis=1, dtype=np.float64)
    return np.asarray(better - np.mean(better - levels))


def clearest_row(views: F32) -> int:
    """The row of [view, row, column] whose edge is brightest. Among like ones, it is the brightest as a whole."""
    edges = strip_means(views, 0, edge_width(views)).mean(axis=1).min(axis=0)
    return int(np.argmin(edges + views.mean(axis=(0, 2)) / 4))


def row_profile(views: Array, *, smooth: bool) -> F64:
    """What air reads in each row of levelled views [view, row, column]: a parabola through the unshaded edges.

    Unless the profile must be `smooth`, a row with flat edges keeps its own level.
    """
    width = edge_width(views)
    rows = np.arange(views.shape[1])
    depth = robust_peak(views)
    outer = np.median(strip_means(views, 0, width), axis=1)
    inner = np.median(strip_means(views, width, 2 * width), axis=1)
    tolerance = UNEVEN_BEAM * depth + 4 * noise_sigma(views[:, rows.size // 2]) / np.sqrt(width * len(views))
    edges = np.where(np.ptp(outer, axis=0) < tolerance, outer.mean(axis=0), outer.min(axis=0))

    unshaded = edges <= np.percentile(edges, 5) + COVERED * abs(depth) + abs(tolerance)
    for _ in range(6):
        degree = min(2, unshaded.sum() // 8)
        curve = np.polyval(np.polyfit(rows[unshaded], edges[unshaded], degree), rows)
        curve = np.clip(curve, curve[unshaded].min(), curve[unshaded].max())
        unshaded = edges - curve <= max(3 * np.median(np.abs(edges - curve)[unshaded]), tolerance / 10)
    if smooth:
        return np.asarray(curve)
    is_flat = np.abs(inner - outer).min(axis=0) < tolerance / 3
    return np.where(is_flat, edges, curve)
