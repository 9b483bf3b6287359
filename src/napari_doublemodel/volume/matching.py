"""Where one volume lies against another that overlaps it, to a fraction of a voxel.

A coarse search compares the volumes' changes along z by their masked normalised correlation (Padfield 2012). So a
sample's even outline, which fits at any height, does not count. Gauss-Newton steps on the greys then refine the shift
(Lucas and Kanade 1981), on ever finer levels.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, stats
from skimage.transform import downscale_local_mean

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.result.seen import radii_mm, within_cone_mm
from napari_doublemodel.scan.grid import field_width_mm
from napari_doublemodel.volume.store import Store

# The search has about so many pixels across, and at most so many slices in each part.
_SEARCH_PX = 32
_SEARCH_SLICES = 128
# The parts lie at most this share of their width apart sideways.
_SIDEWAYS = 0.25
_LEAST_OVERLAP_SLICES = 3
# The refinement uses a box of at most so many slices and pixels.
_BOX = np.array([32, 96, 96])
_BOX_MARGIN = 4
_MOST_STEPS = 12
_SETTLED_PX = 0.003
# A voxel differs between two parts if it does so by this share of their contrast, and by so many times the noise.
_CLEAR_DIFFERENCE = 0.25
_ABOVE_NOISE = 6


@dataclass(frozen=True, eq=False)
class Part:
    """A finished volume."""

    store: Store
    voxels: Reconstruction

    @property
    def radii(self) -> F32:
        """They are not kept, or the memory would grow with the number of parts."""
        return radii_mm(self.voxels)

    def margin_mm(self, index: float, radii: F32) -> F32:
        """How far voxels of one slice lie from the part's ends and from the edge of its cone, whichever is nearer."""
        placement = self.voxels.placement
        from_ends = (min(index, placement.shape[0] - 1 - index) + 0.5) * placement.voxel[0]
        in_cone = within_cone_mm(self.voxels, placement.origin[0] + index * placement.voxel[0], radii)
        return np.minimum(in_cone, np.float32(from_ends))

    def box(self, level: int, start: Array, shape: Array) -> tuple[F32, Mask]:
        """Some voxels of a level, and which of them can be trusted. What lies outside the part cannot."""
        array = self.store.array(level)
        low, high = (np.clip(end, 0, array.shape) for end in (start, start + shape))
        within = tuple(map(slice, low, high))
        values = np.asarray(array[within], np.float32)
        scale = 2**level
        radii = self.radii[::scale, ::scale][within[1:]]
        pixel_mm = scale * self.voxels.placement.voxel[1]
        in_field = radii < (field_width_mm(self.store.geometry()) / 2 - 2 * pixel_mm)
        margins = [self.margin_mm((k + 0.5) * scale - 0.5, radii) for k in range(low[0], high[0])]
        trusted = in_field & (np.reshape(margins, values.shape) > pixel_mm)
        box, is_trusted = np.zeros(shape, np.float32), np.zeros(shape, bool)
        place = tuple(map(slice, low - start, high - start))
        if values.size:
            box[place], is_trusted[place] = values, trusted
        return box, is_trusted


class Sketch(NamedTuple):
    """A small copy of how a part changes along z."""

    changes: F32
    trusted: Mask
    steps: Array
    """Its voxel, in the part's own: [z, y, x]."""


def search_level(parts: list[Part]) -> int:
    """The coarsest that all have, and that is still fine enough."""
    shape = np.min([part.voxels.shape for part in parts], axis=0)
    level = 0
    while min(shape[0], shape[1]) / 2 ** (level + 1) >= 1.5 * _SEARCH_PX and all(
        part.store.has_level(level + 1) for part in parts
    ):
        level += 1
    return level


def sketch_of(part: Part, level: int, like: Part) -> Sketch:
    """Those that are `like` one part have voxels of one size. It is read a few slices at a time."""
    depth, width, _ = like.store.array(level).shape
    factors = (math.ceil(depth / _SEARCH_SLICES), *(max(1, width // _SEARCH_PX),) * 2)
    shape = np.array(part.store.array(level).shape)
    slabs = []
    for first in range(0, shape[0], 8 * factors[0]):
        height = min(8 * factors[0], shape[0] - first)
        box = part.box(level, np.array([first, 0, 0]), np.array([height, *shape[1:]]))
        slabs.append([downscale_local_mean(each, factors) for each in box])
    values, trusted = (np.concatenate(each) for each in zip(*slabs, strict=True))
    is_trusted = ndimage.minimum_filter(trusted > 0.99, (3, 1, 1), mode="constant")
    changes = ndimage.correlate1d(values, [-1, 0, 1], axis=0) * is_trusted
    return Sketch(changes.astype(np.float32), is_trusted, 2**level * np.array(factors))


class Match(NamedTuple):
    """The second part's first voxel lies at `shift` [z, y, x] among the first part's voxels."""

    shift: F64
    likeness: float
    """The correlation of their changes along z, where they overlap."""
    weight: float = 0.0
    """The same, times the root of the overlap. A chance likeness in a thin overlap has little."""


def search(first: Sketch, second: Sketch, allowed_z: list[tuple[float, float]] | None = None) -> Match:
    """The best whole shift, within the `allowed_z` ranges if there are any."""
    sideways = math.ceil(_SIDEWAYS * first.changes.shape[1]) + abs(first.changes.shape[1] - second.changes.shape[1])
    widths = np.maximum(first.changes.shape, second.changes.shape)[1:] + sideways
    shape = [fft.next_fast_len(int(n), real=True) for n in (len(first.changes) + len(second.changes), *widths)]

    def correlation(one: Array, other: Array) -> Array:
        spectra = [fft.rfftn(np.asarray(each, np.float32), shape) for each in (one, other)]
        return np.asarray(fft.irfftn(spectra[0] * spectra[1].conj(), shape))

    overlap = correlation(first.trusted, second.trusted)
    energies = correlation(first.changes**2, second.trusted), correlation(first.trusted, second.changes**2)
    floors = [1e-4 * float(np.square(each.changes).sum()) + 1e-30 for each in (first, second)]
    likeness = correlation(first.changes, second.changes) / np.sqrt(
        np.maximum(energies[0], floors[0], dtype=np.float64) * np.maximum(energies[1], floors[1])
    )
    z = np.arange(shape[0])
    z = np.where(z < len(first.changes), z, z - shape[0])
    y, x = (np.round(fft.fftfreq(length) * length) for length in shape[1:])
    one_slice = max(min(each.trusted.sum(axis=(1, 2)).max() for each in (first, second)), 1)
    is_possible = (np.abs(y)[:, None] <= sideways) & (np.abs(x) <= sideways) & (overlap >= one_slice / 4)
    if allowed_z is not None:
        z_px = z * first.steps[0]
        in_range = np.any(
            [(z_px > low - first.steps[0]) & (z_px < high + first.steps[0]) for low, high in allowed_z], 0
        )
        is_possible &= in_range[:, None, None]
    # Fisher's transform makes a near-perfect likeness count for more than a long overlap.
    slices = np.minimum(np.maximum(overlap, 0) / one_slice, _LEAST_OVERLAP_SLICES**2)
    weights = np.where(is_possible, np.arctanh(np.clip(likeness, 0, 0.999)) * np.sqrt(slices), -1)
    best = np.unravel_index(np.argmax(weights), weights.shape)
    shift = np.array([z[best[0]], y[best[1]], x[best[2]]], float) * first.steps
    return Match(shift, float(likeness[best]) if is_possible[best] else 0.0, float(weights[best]))


def busiest_place(first: Sketch, second: Sketch, shift: F64) -> F64:
    """[z, y, x] among the first part's voxels: where the overlap changes most along z."""
    other = ndimage.affine_transform(second.trusted, np.eye(3), -shift / first.steps, first.trusted.shape, order=0)
    busy = ndimage.uniform_filter(
        np.abs(first.changes) * other, np.maximum(_BOX // first.steps, 1) | 1, mode="constant"
    )
    best = busy >= 0.98 * busy.max()
    places = np.argwhere(best)
    nearest = places[np.argmin(np.linalg.norm(places - places.mean(axis=0), axis=1))]
    return np.asarray((nearest + 0.5) * first.steps - 0.5, np.float64)


class Refined(NamedTuple):
    """A shift as in `Match`, and two correlations there."""

    shift: F64
    of_changes: float
    of_greys: float
    differing: float
    """The share of the overlap in which they clearly differ."""


def _correlation(one: Array, other: Array) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(np.vdot(one, other) / (np.linalg.norm(one) * np.linalg.norm(other) or np.inf))


def _differing(one: Array, other: Array) -> float:
    """Noise spreads over all voxels, while a pore that only one of them has stands out."""
    difference = other - np.polyval(np.polyfit(one, other, 1), one) if np.ptp(one) else other - other.mean()
    noise = stats.median_abs_deviation(difference, scale="normal")
    contrast = np.ptp(np.percentile(other, [0.5, 99.5]))
    return float(np.mean(np.abs(difference) > max(_ABOVE_NOISE * noise, _CLEAR_DIFFERENCE * contrast)))


def _gauss_newton(fixed: F32, moving: F32, trusted: Mask) -> Refined:
    """The further shift that lays `moving` on `fixed`. Their greys may differ by a factor and an offset."""
    fixed, moving = (ndimage.gaussian_filter(each, 1) for each in (fixed, moving))
    slopes_of_fixed = [np.gradient(fixed, axis=axis)[trusted] for axis in range(3)]
    target = fixed[trusted]
    design = np.stack([*slopes_of_fixed, target, np.ones_like(target)]).astype(np.float64)
    spectrum = fft.rfftn(moving)
    frequencies = np.ix_(fft.fftfreq(moving.shape[0]), fft.fftfreq(moving.shape[1]), fft.rfftfreq(moving.shape[2]))
    shift = np.zeros(3)
    for _ in range(_MOST_STEPS):
        turned = spectrum.copy()
        for frequency, along in zip(frequencies, shift, strict=True):
            turned *= np.exp(-2j * np.pi * frequency * along).astype(np.complex64)
        moved = fft.irfftn(turned, moving.shape)
        # To the first order, moved(x) = factor fixed(x + step) + offset.
        solution = np.linalg.lstsq(design @ design.T, design @ moved[trusted], rcond=None)[0]
        step = np.clip(solution[:3] / max(solution[3], 0.1), -1, 1)
        shift += step
        if np.abs(step).max() < _SETTLED_PX or np.abs(shift).max() > _BOX_MARGIN:
            break
    of_changes = _correlation(slopes_of_fixed[0], np.gradient(moved, axis=0)[trusted])
    return Refined(shift, of_changes, _correlation(target, moved[trusted]), _differing(target, moved[trusted]))


def refine(first: Part, second: Part, shift: F64, place: F64, coarsest: int) -> Iterator[Refined]:
    """Yields each level's outcome, from the `coarsest` down. A level with no trusted overlap gives none."""
    for level in (*range(coarsest, -1, -1), 0, 0):  # the last are repeated while the box was not in its place
        scale = 2**level
        whole = np.round(shift / scale).astype(int)
        low = np.maximum(whole, 0)
        high = np.minimum(first.store.array(level).shape, whole + second.store.array(level).shape)
        shape = np.minimum(_BOX, high - low)
        if shape.min() < _LEAST_OVERLAP_SLICES:
            continue
        start = np.clip(np.round(place / scale - shape / 2).astype(int), low, high - shape) - _BOX_MARGIN
        fixed, one = first.box(level, start, shape + 2 * _BOX_MARGIN)
        moving, other = second.box(level, start - whole, shape + 2 * _BOX_MARGIN)
        shared = one & other
        trusted = ndimage.minimum_filter(shared, (3, 5, 5), mode="constant")
        if trusted.sum() < 100:
            continue
        # Beyond the shared voxels both get the same greys, so that no edge of either part pulls at the shift.
        common = np.where(one, fixed, np.where(other, moving, (fixed + moving) / 2))
        found = _gauss_newton(np.where(shared, fixed, common), np.where(shared, moving, common), trusted)
        shift = scale * (whole + found.shift)
        yield found._replace(shift=shift)
        if not level and np.abs(found.shift).max() < 0.6:
            return
