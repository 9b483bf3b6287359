"""What can spoil a porosity without showing in the number: a holder, the edge of the field, an uneven solid."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_doublemodel.quantify.greys import core_of
from napari_doublemodel.quantify.segmentation import Segmentation, seen_part

# Greys within this share of the contrast belong to one material.
_ONE_MATERIAL = 0.25
# The other materials count from this share of the solid on.
_LEAST_OTHER = 0.1
# An unevenness is told from this share of the contrast on.
_UNEVEN = 0.1
_LEAST_ZONE = 30
# The outer part of the sample is this share of its greatest depth.
_OUTER = 0.3


class Evenness(NamedTuple):
    """Of the solid's grey."""

    levels: tuple[float, ...]
    """The greys that the solid may have instead."""
    warnings: list[str]


def evenness_of(segmentation: Segmentation) -> Evenness:
    """The grey deep within the solid, in three rings from the middle of the sample to its rim."""
    greys = segmentation.greys
    core = core_of(list(segmentation.planes.values()), greys.level(0.5), solid=True)
    values, radii = core.values[core.is_deep], core.radii[core.is_deep]
    is_other = np.abs(values - greys.solid) > max(_ONE_MATERIAL * greys.contrast, 3 * greys.noise)
    has_others = is_other.mean() > _LEAST_OTHER and not greys.is_thin
    warnings = []
    if has_others:
        values, radii = values[~is_other], radii[~is_other]
        warnings.append(
            f"{100 * is_other.mean():.0f} % of the solid has another grey than the rest, as a second material or a "
            "holder has. All that is above the threshold counts as solid. Look at the labels."
        )
    rings = [values[np.digitize(radii, (0.5, 0.8)) == ring] for ring in range(3)]
    levels = [float(np.median(ring)) for ring in rings if ring.size >= _LEAST_ZONE] or [greys.solid]
    spread = np.ptp(levels) / greys.contrast
    if spread < _UNEVEN:
        return Evenness((), warnings)
    if levels[-1] == max(levels):
        cause = (
            "It is brightest at the rim, as with beam hardening. If that is the cause, correct it (--hardening auto)."
        )
    else:
        cause = "Measure its parts one by one (--region)."
    warnings.append(
        f"The solid's grey changes by {100 * spread:.0f} % from the middle of the sample to its rim (cupping), so no "
        f"single threshold fits all of it, and the range is wider for that. {cause}"
    )
    return Evenness(tuple((level + greys.solid) / 2 for level in levels), warnings)


def region_warnings(segmentation: Segmentation) -> Iterator[str]:
    """Where the region may not be the sample."""
    counts = np.zeros(7)
    for index, (image, region, _) in segmentation.planes.items():
        seen = seen_part(segmentation.voxels, index)
        solid = image >= segmentation.threshold
        depths_px = ndimage.distance_transform_edt(np.pad(region, 1))[1:-1, 1:-1]
        outer = region & (depths_px <= _OUTER * depths_px.max())
        at_edge = region & ~ndimage.minimum_filter(seen, 5, mode="constant")
        left_out = solid & seen & ~ndimage.maximum_filter(region, 5)
        parts = outer, outer & solid, region, region & solid, at_edge, left_out, region & ~seen
        counts += [np.count_nonzero(each) for each in parts]
    n_outer, n_outer_solid, n_all, n_solid, n_at_edge, n_left_out, n_unseen = counts

    if segmentation.envelope is None:
        if n_unseen > 0.01 * n_all:
            yield (
                f"{100 * n_unseen / n_all:.0f} % of the region lies where the detector did not see it in every view, "
                "so its greys are not reliable. Draw the region further in."
            )
        return
    if n_at_edge > 0.002 * n_all:
        yield (
            "The sample goes on beyond the image or the field of view. The numbers are of the part that is seen, and "
            "hold for the whole only if that part is typical."
        )
    if segmentation.envelope.wall_px is not None:
        yield "A tube around the sample was taken for a holder, and left out. If it is the sample's, draw a region."
    elif n_left_out > 0.02 * n_solid:
        percent = 100 * n_left_out / (n_left_out + n_solid)
        yield (
            f"Separate pieces, such as a holder, were left out. They hold {percent:.0f} % of the solid. If they belong "
            "to the sample, draw a region."
        )
    outer_porosity = 1 - n_outer_solid / n_outer
    inner_porosity = 1 - (n_solid - n_outer_solid) / max(n_all - n_outer, 1)
    if outer_porosity > inner_porosity + max(0.1, 0.5 * min(inner_porosity, 1 - inner_porosity)):
        yield (
            f"The outer part of the region is far more porous than its middle ({100 * outer_porosity:.0f} % against "
            f"{100 * inner_porosity:.0f} %). If it takes in a hollow, or the gap to a holder, draw a region."
        )
