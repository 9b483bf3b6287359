"""The sample's outer envelope in one slice: its solid, with the gaps bridged that a rolling disc cannot enter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.quantify.greys import Greys
from napari_doublemodel.quantify.tube import inside_tube, wall_of_tube

# The disc rolls on a grid of at most this size.
_COARSE_PX = 256
# Thin walls may reach only this share of the contrast. They still hold the envelope up.
_FAINT = 0.3
# A separate piece belongs to the sample if it has this share of the largest one's area.
_LEAST_PIECE = 0.25
# A smaller piece is not bridged to if it lies twice this share of the disc's radius away.
_APART = 0.2
# The disc is so many times as wide as the pores, and as the gaps at which the sample first hangs together.
_OVER_PORES = 10
_OVER_GAPS = 4
_LEAST_PORES = 4
# The sample hangs together once a disc of twice the size adds less than this share.
_LITTLE_GROWTH = 0.03
# A disc of this radius or more was chosen for pores. It sags into them by at most this share of its radius.
_POROUS_RADIUS_PX = 16
_SAG = 0.1


def filled(mask: Mask) -> Mask:
    """With its holes filled. SciPy's own function takes ten times as long."""
    labels, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return np.asarray(labels[1:-1, 1:-1] != labels[0, 0])


def convex_hull(mask: Mask) -> Mask:
    """Of the pixels' centres, row by row. scikit-image's takes half a second for a large slice."""
    rows = np.flatnonzero(mask.any(axis=1))
    ends = mask[rows].argmax(axis=1), mask.shape[1] - 1 - mask[rows, ::-1].argmax(axis=1)
    try:
        sides = ConvexHull(np.column_stack([np.tile(rows, 2), np.concatenate(ends)])).equations
    except (QhullError, ValueError):  # it is a line, or empty
        return mask
    # Within a side, a y + b x + c <= 0.
    a, b, c = sides[np.abs(sides[:, 1]) > 1e-9].T
    y, x = np.ogrid[: mask.shape[0], : mask.shape[1]]
    crossings = -(a * y + c) / b
    left = crossings[:, b < 0].max(axis=1, keepdims=True)
    right = crossings[:, b > 0].min(axis=1, keepdims=True)
    return np.asarray((y >= rows[0]) & (y <= rows[-1]) & (x >= left - 1e-6) & (x <= right + 1e-6))


def _bridges(mask: Mask, radius_px: float, *, skip_far_pieces: bool = False) -> Mask:
    """The morphological closing. It stays a little inside the mask's edge, so that it adds no false pores there."""
    size = len(mask)
    factor = math.ceil(size / _COARSE_PX)
    n_blocks = math.ceil(size / factor)
    blocks = np.pad(mask, (0, n_blocks * factor - size)).reshape(n_blocks, factor, n_blocks, factor).any(axis=(1, 3))
    radius = min(radius_px / factor, n_blocks / 2)
    margin = math.ceil(radius) + 2
    blocks = np.pad(blocks, margin)
    distances = ndimage.distance_transform_edt(~blocks)
    if skip_far_pieces and (blocks & ~(near := _main_pieces(filled(distances <= _APART * radius + 1)))).any():
        distances = ndimage.distance_transform_edt(~(blocks & near))
    grown = distances <= radius
    depth = ndimage.distance_transform_edt(grown)[margin:-margin, margin:-margin] - radius
    fine = Image.fromarray(depth.astype(np.float32)).resize((n_blocks * factor,) * 2, Image.Resampling.BILINEAR)
    return np.asarray(np.asarray(fine)[:size, :size] * factor > 1.5 * factor - 0.5)


def _main_pieces(mask: Mask) -> Mask:
    labels, _ = ndimage.label(mask)
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    return np.asarray((areas >= max(1, _LEAST_PIECE * areas.max()))[labels])


@dataclass(frozen=True)
class Envelope:
    """How it is found. One of these serves all the slices of a volume."""

    greys: Greys
    radius_px: float
    sag_px: float = 0.0
    """How deep the disc may sag into an open pore of a convex sample."""
    wall_px: float | None = None
    """The thickness of a tube around the sample."""

    def smooth(self, image: F32) -> F32:
        """Just enough that noise in the air stays below a faint wall."""
        sigma_px = np.clip(5 * self.greys.noise / self.greys.contrast, 0.5, 3)
        return np.asarray(ndimage.gaussian_filter(image, sigma_px, truncate=3))

    def masks(self, image: F32, seen: Mask) -> tuple[Mask, Mask]:
        """The solid, and the same with the faint walls."""
        smooth = self.smooth(image)
        faint = seen & (smooth >= self.greys.level(_FAINT))
        if self.wall_px is not None:
            faint &= inside_tube(filled(faint), self.wall_px)
        return faint & (smooth >= self.greys.level(0.5)), faint

    def of(self, image: F32, seen: Mask) -> Mask:
        """[y, x], within the part of the slice that the scan has `seen`."""
        solid, faint = self.masks(image, seen)
        if not solid.any():
            return solid
        envelope = _main_pieces(filled(solid | _bridges(faint, self.radius_px, skip_far_pieces=True)))
        if self.sag_px:
            # The disc sags into each open pore. Where such sags are all that is hollow, the sample is convex.
            hull = convex_hull(envelope)
            if not ndimage.minimum_filter(hull & ~envelope, round(self.sag_px)).any():
                envelope = hull
        return seen & envelope


def _pore_radius_px(solid: Mask) -> float:
    """That of the typical closed pore. A few cavities say nothing of the gaps at the surface."""
    pores = filled(solid) & ~solid
    labels, count = ndimage.label(pores)
    if count < _LEAST_PORES:
        return 0.0
    radii_px = np.asarray(ndimage.maximum(ndimage.distance_transform_edt(pores), labels, np.arange(1, count + 1)))
    return float(np.percentile(radii_px, 75))


def _gap_radius_px(faint: Mask) -> float:
    """That of the smallest disc with which the pieces of a foam or a bone hang together."""
    radius_px = 2.0
    n_solid = np.count_nonzero(faint)
    area = filled(faint | _bridges(faint, radius_px))
    while radius_px < len(faint) / 4:
        wider = filled(faint | _bridges(faint, 2 * radius_px))
        is_together = np.count_nonzero(faint & _main_pieces(area)) > 0.9 * n_solid
        if is_together and np.count_nonzero(wider) < (1 + _LITTLE_GROWTH) * np.count_nonzero(area):
            break
        radius_px, area = 2 * radius_px, wider
    return radius_px


def envelope_for(slices: Sequence[tuple[F32, Mask]], greys: Greys) -> Envelope:
    """From some slices, each with the part of it that was seen."""
    envelope = Envelope(greys, 0.0)
    walls_px = [wall_of_tube(faint, filled(faint)) for _, faint in (envelope.masks(*each) for each in slices)]
    if found := [wall_px for wall_px in walls_px if wall_px is not None]:
        envelope = replace(envelope, wall_px=float(np.median(found)) if 2 * len(found) >= len(slices) else None)
    radii_px = [
        max(_OVER_PORES * _pore_radius_px(solid), _OVER_GAPS * _gap_radius_px(faint))
        for solid, faint in (envelope.masks(*each) for each in slices)
    ]
    radius_px = float(np.median(radii_px))
    return replace(envelope, radius_px=radius_px, sag_px=2 + _SAG * radius_px if radius_px >= _POROUS_RADIUS_PX else 0)
