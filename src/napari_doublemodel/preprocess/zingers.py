"""Zingers: a pixel or two that a stray photon lit up in one view.

There are three kinds of spike. A "bright" one is a dip in the line integrals, and a "dark" one is a peak. A crack or a
sheet that is seen edge-on makes such spikes too. Only an "impossible" one, which is brighter than the open beam, is
surely a zinger. `calibrate.zingers` decides about the others.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.preprocess.noise import MIN_SNR, noise_sigma, sample_views
from napari_doublemodel.preprocess.pixels import FLAW_PX, fill_pixels

STARVED = 4.0
"""From this line integral on, a photon or two more make a spike."""
# A spike must be this share of the deepest shadow.
_LEAST_SPIKE = 0.04
# And it must be this many times the steps between the pixels around it.
_OVER_ROUGHNESS = 8.0


def _dips(values: F32, least_depth: float, over_roughness: float, starved: Mask) -> Mask:
    """Narrow dips along the detector that stand out from their surroundings, and are in one view only."""
    width = FLAW_PX + 2
    closing = minimum_filter1d(maximum_filter1d(values, width, mode="mirror"), width, mode="mirror")
    depths = closing - values
    found = np.zeros(values.shape, bool)
    views, columns = np.nonzero((depths > least_depth) & ~(starved & (depths < STARVED / 2)))
    if not views.size:
        return found

    deepest = np.argsort(-depths[views, columns])[: values.size // 20 + 1]
    views = views[deepest, None, None]
    columns = columns[deepest, None, None]
    # A patch around each candidate: [candidate, three views, columns].
    half_width = FLAW_PX + 1
    patch_views = views + np.arange(3)[:, None]
    padded = np.pad(values, ((1, 1), (half_width, half_width)), "reflect")
    patches = padded[patch_views, columns + np.arange(2 * half_width + 1)]
    depth = np.median(patches[:, 1], axis=1) - patches[:, 1, half_width]
    roughness = np.quantile(np.abs(np.diff(patches, axis=2)).reshape(len(patches), -1), 0.6, axis=1)
    # A crack shows in the views before and after it too, where those are near enough.
    before_and_after = np.pad(depths, 1, "reflect")[patch_views[:, ::2], columns + np.arange(3)]
    depth_in_both = before_and_after.max(axis=2).min(axis=1)

    confirmed = (depth > least_depth) & (depth > over_roughness * roughness) & (depth_in_both < depth / 2)
    found[views[confirmed], columns[confirmed]] = True
    return found


class SpikeScale(NamedTuple):
    """What the spikes of one row are measured against."""

    air: float
    peak: float
    least: float
    """The smallest spike that counts."""

    @property
    def impossible_below(self) -> float:
        """A line integral below this is brighter than the open beam."""
        return min(self.air, 0) - self.least


def spike_scale(sinogram: F32) -> SpikeScale:
    """From views that are spread over the scan."""
    air, peak = np.percentile(sample_views(sinogram), [2, 98]).tolist()
    return SpikeScale(air, peak, max(_LEAST_SPIKE * (peak - air), 1.5 * MIN_SNR * noise_sigma(sinogram), 1e-30))


def find_spikes(
    sinogram: F32, kinds: Sequence[str] = ("impossible", "bright", "dark"), scale: SpikeScale | None = None
) -> dict[str, Mask]:
    """The spikes of each kind, in line integrals whose air is the same in every view."""
    air, peak, least = scale = scale or spike_scale(sinogram)
    starved = np.zeros(sinogram.shape, bool)
    if peak - air < STARVED**2:  # larger values have been rescaled, and say nothing about photons
        starved = maximum_filter1d(sinogram, 3) - air > STARVED
    bright = _dips(sinogram, least, _OVER_ROUGHNESS, starved)
    found = {"impossible": bright & (sinogram < scale.impossible_below), "bright": bright}
    if "dark" in kinds:
        found["dark"] = _dips(-sinogram, 4 * least, 2 * _OVER_ROUGHNESS, starved)
    return {kind: found[kind] for kind in kinds}


def without_spikes(sinogram: F32, kinds: Sequence[str], scale: SpikeScale | None = None) -> F32:
    """The sinogram with these kinds of spike filled in from the pixels beside them."""
    if not kinds:
        return sinogram
    bad = np.any(list(find_spikes(sinogram, kinds, scale).values()), axis=0)
    return fill_pixels(sinogram, bad) if bad.any() else sinogram
