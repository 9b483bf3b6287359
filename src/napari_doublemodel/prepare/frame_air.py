"""What air reads in whole projections: a level for each view, and a smooth change with height.

A single row's edges are too noisy to level it, and the object or its holder may cover them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter

from napari_doublemodel.base.arrays import F32, F64, Mask
from napari_doublemodel.prepare.frames import Bins
from napari_doublemodel.prepare.measures import noise_sigma

# Shares of the deepest shadow: less than the first is air, and more than the second never is.
_CLEAR, _COVERED = 0.03, 0.15
_BANDS = 8


@dataclass(frozen=True, eq=False)
class FrameAir:
    band: Bins
    clear: Mask
    """The band's pixels that no view shades. Their mean follows the source's output."""
    heights: F64
    profile: F64
    """What air reads above that mean, at `heights` in the file's rows."""

    def level(self, band: F32, bins: Bins) -> F32:
        """The air level in each row of `bins`, as a column, for the view that `band` is from."""
        at = (np.array(bins.rows) + 0.5) * bins.height
        air = np.sort(band[self.clear])
        air = air[air.size // 50 : air.size - air.size // 50]  # without any zingers
        return np.asarray(air.mean() + np.interp(at, self.heights, self.profile), np.float32)[:, None]


def _profile(views: F32, depth: float, noise: float) -> F64:
    """A parabola through the rows' edges, leaving out those that are shaded."""
    margin, rows = max(2, views.shape[2] // 50), np.arange(views.shape[1])
    sides = np.stack([np.median(part.mean(axis=2), axis=0) for part in (views[..., :margin], views[..., -margin:])])
    near = _CLEAR * depth + 4 * noise / np.sqrt(margin * len(views))
    edges = np.where(np.ptp(sides, axis=0) < near, sides.mean(axis=0), sides.min(axis=0))
    clear = edges < np.percentile(edges, 5) + _COVERED * depth + near
    for _ in range(6):
        fit = np.polyval(np.polyfit(rows[clear], edges[clear], min(2, clear.sum() // 8)), rows)
        fit = np.clip(fit, fit[clear].min(), fit[clear].max())
        clear = edges - fit <= max(3 * np.median(np.abs(edges - fit)[clear]), near / 10)
    return np.asarray(fit)


def find_air(views: F32, bins: Bins) -> FrameAir:
    """From an overview of line integrals, [view, row, column]."""
    width = max(3, views.shape[2] // 32)
    smooth = uniform_filter(views, (1, min(width, views.shape[1]), width))
    rough = np.percentile(smooth[:, ::2, ::2], 2, axis=(1, 2), keepdims=True).astype(np.float32)
    smooth -= rough
    depth, noise = float(np.percentile(smooth[::4], 99)), noise_sigma(views[:, views.shape[1] // 2])
    shade = smooth.max(axis=0) - _profile(views - rough, depth, noise)[:, None]
    clear = shade <= max(_CLEAR * depth + 3 * noise / width, np.percentile(shade, 1))
    tall = max(min(4, len(clear)), len(clear) // _BANDS)
    first = int(np.argmax(np.convolve(clear.sum(axis=1), np.ones(tall), "valid")))
    clear = clear[first : first + tall]
    levels = views[:, first : first + tall][:, clear].mean(axis=1)
    profile = _profile(views - levels[:, None, None], depth, noise)
    band = replace(bins, rows=bins.rows[first : first + tall])
    return FrameAir(band, clear, (np.array(bins.rows) + 0.5) * bins.height, profile)
