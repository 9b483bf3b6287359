"""The grey levels of the two phases, and three rules that turn a histogram into a porosity.

    Otsu        the threshold that parts the histogram best (Otsu 1979)
    half        the threshold half way between the two levels
    mean grey   porosity = (solid - mean) / (solid - void), which also counts pores that are too small to see

They agree where the pores are large and clear. Where they do not, the truth usually lies among them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_doublemodel.base.arrays import F32, F64, Array, Mask

N_BINS = 1000
# From this depth on, in pixels, a phase shows its true grey.
_DEEP_PX = 4.0
# Where it is thinner, so many of its deepest pixels stand for it, and at least this share.
_LEAST_CORE = 30
_CORE_SHARE = 0.02
# Deep pores hold a fluid if they reach this share of the solid's grey. Regularization alone lifts them by less.
_FILLED = 0.2
# The mean grey passes over what is brighter than the solid by this share of the contrast, and by this much noise.
_INCLUSION = 0.2
_INCLUSION_SIGMAS = 4
# The blurred rim of a sample lies within so many pixels of it.
_RIM_PX = 3
_MOTTLED = 0.03
_HIGHEST_OTSU = 0.7
_MAD_TO_SIGMA = 1.4826


class Plane(NamedTuple):
    """One slice, and the part of it that is measured."""

    image: F32
    region: Mask
    neighbours: tuple[F32, ...] = ()
    """In a volume, the slices a little above and below. A wall that lies flat only looks thick in one slice."""


@dataclass(frozen=True)
class Greys:
    """In the result's unit of attenuation."""

    void: float
    solid: float
    noise: float = 0.0
    solid_at_most: float | None = None
    """Where the solid is too thin, or too mottled, to show its true grey."""
    is_thin: bool = False
    has_clear_pores: bool = False
    """Whether some are wide enough to show their true grey."""

    @property
    def contrast(self) -> float:
        return self.solid - self.void

    def level(self, share: float) -> float:
        """So far from the void toward the solid."""
        return self.void + share * self.contrast

    @property
    def bin_edges(self) -> F64:
        """Of a histogram. Its first and its last bin also take all that lies beyond."""
        return np.linspace(self.level(-1), self.level(3), N_BINS + 1, dtype=np.float64)


class Core(NamedTuple):
    """The pixels of one phase, from several planes."""

    values: Array
    depths_px: Array
    radii: Array
    """The distance from the middle of the region, as a share of the greatest."""

    @property
    def deepest_px(self) -> float:
        count = min(max(_LEAST_CORE, round(_CORE_SHARE * self.values.size)), self.values.size)
        return min(_DEEP_PX, float(np.partition(self.depths_px, -count)[-count]))

    @property
    def is_deep(self) -> Mask:
        return np.asarray(self.depths_px >= self.deepest_px)


def core_of(planes: Sequence[Plane], threshold: float, *, solid: bool) -> Core:
    """The solid or the void, with each pixel's distance from the other phase."""
    parts = []
    for image, region, neighbours in planes:
        phase = region & ((ndimage.gaussian_filter(image, 0.7) >= threshold) == solid)
        depths_px = ndimage.distance_transform_edt(np.pad(phase, 1))[1:-1, 1:-1]
        for neighbour in neighbours:
            is_other = (ndimage.gaussian_filter(neighbour, 0.7) >= threshold) != solid
            depths_px[is_other] = np.minimum(depths_px[is_other], 1)
        rows, columns = np.nonzero(phase)
        middle = ndimage.center_of_mass(region) if rows.size else (0, 0)
        radii = np.hypot(rows - middle[0], columns - middle[1])
        parts.append((image[phase], depths_px[phase], radii / radii.max(initial=1)))
    return Core(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def greys_of(planes: Sequence[Plane], threshold: float) -> Greys | None:
    """Each is the median deep within its phase, as the `threshold` parts them. None if there is no solid."""
    solid = core_of(planes, threshold, solid=True)
    if not solid.values.size:
        return None
    deep = solid.values[solid.is_deep]
    level = float(np.median(deep))
    noise = _MAD_TO_SIGMA * float(np.median(np.abs(deep - level)))

    at_most = None
    shallower = solid.values[~solid.is_deep & (solid.depths_px >= solid.deepest_px - 1)]
    if solid.deepest_px < _DEEP_PX:  # the grey still rises with the depth, and may rise as much again
        below = float(np.median(shallower)) if shallower.size else threshold
        at_most = level + max(level - below, 0)
    # Pores that are too small to see make the solid mottled. Only its brightest parts are then free of them.
    brightest = float(np.percentile(deep[deep < (1 + _INCLUSION) * level], 85)) if level > 0 else level
    if brightest > (1 + _MOTTLED) * level:
        at_most = max(at_most or level, brightest)

    void = core_of(planes, threshold, solid=False)
    fluid = float(np.median(void.values[void.is_deep])) if void.values.size else 0.0
    has_clear_pores = bool(void.values.size) and void.deepest_px >= _DEEP_PX - 1
    is_filled = fluid > _FILLED * level and (has_clear_pores or threshold > 0.6 * level)
    return Greys(fluid if is_filled else 0.0, level, noise, at_most, solid.deepest_px < _DEEP_PX, has_clear_pores)


@dataclass(frozen=True, eq=False)
class Tally:
    """The histogram of a region. Those of several slices add up."""

    counts: Array
    """In the bins of one `Greys`."""
    rim: float = 0.0
    """The sum of the values just outside the region, where the sample's blurred edge lies."""

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.counts + other.counts, self.rim + other.rim)

    def share_below(self, threshold: float, greys: Greys) -> float:
        shares = np.append(0, np.cumsum(self.counts)) / self.counts.sum()
        return float(np.interp(threshold, greys.bin_edges, shares))

    def threshold_for(self, share: float, greys: Greys) -> float:
        """The inverse of `share_below`."""
        shares = np.append(0, np.cumsum(self.counts)) / self.counts.sum()
        return float(np.interp(share, shares, greys.bin_edges))


def tally_of(image: F32, region: Mask, greys: Greys, *, is_envelope: bool) -> Tally:
    """An envelope ends on the sample's edge, and so cuts off some of its blur."""
    edges = greys.bin_edges
    places = (image[region] - np.float32(edges[0])) / np.float32(edges[1] - edges[0])
    counts = np.bincount(np.clip(places, 0, N_BINS - 1).astype(np.intp), minlength=N_BINS)
    if not is_envelope or greys.void:
        return Tally(counts)
    rim = image[ndimage.maximum_filter(region, 2 * _RIM_PX + 1) & ~region]
    return Tally(counts, float(rim[rim < greys.level(0.6)].sum(dtype=np.float64)))


class Rules(NamedTuple):
    """The porosity by each, from 0 to 1."""

    otsu: float
    half: float
    mean_grey: float

    @property
    def middle(self) -> float:
        return float(np.median(self))


def rules_of(tally: Tally, greys: Greys, solid: float | None = None) -> Rules:
    """With another grey of the `solid`, they show how much that matters."""
    solid = solid or greys.solid
    edges = greys.bin_edges
    middles = (edges[1:] + edges[:-1]) / 2
    brightest = greys.solid + max(_INCLUSION * greys.contrast, _INCLUSION_SIGMAS * greys.noise)
    is_inclusion = middles > (greys.solid_at_most or greys.solid) + brightest - greys.solid
    plain = np.where(is_inclusion, 0, tally.counts)
    otsu = float(threshold_otsu(hist=(plain, middles))) if np.count_nonzero(plain) > 1 else greys.level(0.5)
    if greys.has_clear_pores:  # a higher one would part an uneven solid, and not the two phases
        otsu = min(otsu, greys.level(_HIGHEST_OTSU))
    mean = (np.dot(tally.counts, np.where(is_inclusion, solid, middles)) + tally.rim) / tally.counts.sum()
    return Rules(
        tally.share_below(otsu, greys),
        tally.share_below((greys.void + solid) / 2, greys),
        float(np.clip((solid - mean) / (solid - greys.void), 0, 1)),
    )
