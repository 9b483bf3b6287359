"""One slice of a joined volume, from the parts that reach it.

Where several do, each counts by the square of how far the voxel lies within its cone. So a part fades out toward its
ends, where its rays are steepest, and no seam is left.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.volume.matching import Part

# A shift that is this near to a whole voxel is taken as whole, and so blurs nothing.
_WHOLE_PX = 0.02
# Where no part has seen a voxel in every view, each still counts a little, by the distance from its end.
_LEAST_TRUST = 1e-3
_LOBES = 3


def _taps(place: float) -> tuple[int, F32]:
    """The first sample and the weights of Lanczos's interpolation at this place."""
    if abs(place - round(place)) < _WHOLE_PX:
        return round(place), np.ones(1, np.float32)
    first = math.floor(place) - _LOBES + 1
    distances = first + np.arange(2 * _LOBES) - place
    weights = np.sinc(distances) * np.sinc(distances / _LOBES)
    return first, (weights / weights.sum()).astype(np.float32)


def _moved(image: F32, shift: Sequence[float], size: int, *, smoothly: bool = True) -> F32:
    """On a square of this size, in which its first pixel lies at `shift`. Beyond it is zero."""
    places = []
    for axis, along in enumerate(shift):
        first, weights = _taps(-along if smoothly else round(-along))
        if len(weights) > 1:
            image = ndimage.correlate1d(image, weights, axis, mode="nearest")
        places.append(-first - len(weights) // 2)
    if places == [0, 0] and len(image) == size:
        return image
    moved = np.zeros((size, size), np.float32)
    spans = [(max(0, at), max(0, min(size, at + len(image))), at) for at in places]
    moved[tuple(slice(low, high) for low, high, _ in spans)] = image[
        tuple(slice(low - at, high - at) for low, high, at in spans)
    ]
    return moved


class Blender:
    """For one thread, which asks for neighbouring slices in turn."""

    def __init__(self, parts: Sequence[Part], shifts: Sequence[F64], size: int) -> None:
        """Each of the `shifts` is [z, y, x] of a part's first voxel among the joined volume's."""
        self._parts = parts
        self._shifts = shifts
        self._size = size
        self._read: dict[tuple[int, int], F32] = {}

    def _slice_of(self, number: int, place: float, read: dict[tuple[int, int], F32]) -> F32:
        voxels = self._parts[number].voxels
        first, weights = _taps(place)
        image = np.zeros(voxels.shape[1:], np.float32)
        for index, weight in zip(
            np.clip(first + np.arange(len(weights)), 0, voxels.shape[0] - 1), weights, strict=True
        ):
            key = number, int(index)
            if key not in read:
                read[key] = self._read[key] if key in self._read else voxels.finite_slice(key[1])
            image += weight * read[key]
        return _moved(image, self._shifts[number][1:].tolist(), self._size)

    def _trust(self, number: int, place: float) -> F32:
        part = self._parts[number]
        at_axis = float(part.margin_mm(place, np.zeros(1, np.float32))[0])
        least = _LEAST_TRUST * max(at_axis, _LEAST_TRUST * part.voxels.placement.voxel[0])
        margins = np.maximum(part.margin_mm(place, part.radii), np.float32(least))
        relative = margins / np.float32(part.voxels.placement.voxel[0])
        return _moved(np.square(relative), self._shifts[number][1:].tolist(), self._size, smoothly=False)

    def blended(self, index: int) -> F32:
        places = {number: index - shift[0] for number, shift in enumerate(self._shifts)}
        places = {k: place for k, place in places.items() if -0.5 <= place <= self._parts[k].voxels.shape[0] - 0.5}
        read: dict[tuple[int, int], F32] = {}
        images = [self._slice_of(number, place, read) for number, place in places.items()]
        self._read = read  # only these are needed for the next slice
        if len(images) < 2:
            return images[0] if images else np.zeros((self._size,) * 2, np.float32)
        trusts = [self._trust(number, place) for number, place in places.items()]
        total = np.sum(trusts, axis=0)
        weighted = np.sum([trust * image for trust, image in zip(trusts, images, strict=True)], axis=0)
        return np.asarray(np.divide(weighted, total, out=np.zeros_like(total), where=total > 0), np.float32)
