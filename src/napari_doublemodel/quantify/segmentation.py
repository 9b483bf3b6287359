"""Which voxels are measured, and which of those are solid. It is settled on a few slices, and then serves all."""

from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from napari_doublemodel.base.arrays import F32, Array, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.choose.inserts import typical_value
from napari_doublemodel.quantify.envelope import Envelope, envelope_for
from napari_doublemodel.quantify.greys import Greys, Plane, Tally, greys_of, rules_of, tally_of
from napari_doublemodel.result.reconstruction import Reconstruction
from napari_doublemodel.result.seen import radii_mm, within_cone_mm
from napari_doublemodel.scan.grid import field_width_mm

SOLID = 1
PORE = 2
"""The labels. All else is 0."""
# The slices that are looked at hold about so many pixels in all.
_SAMPLED_PX = 6e6
_MOST_SLICES = 12
_NEIGHBOUR_SLICES = 2
# The edge of the field of view has a bright or dark rim of this width.
_FIELD_RIM_PX = 2
_LEAST_REGION = 100
# Two phases must lie this many times the noise apart.
_LEAST_SIGMAS = 2.5
# Two greys within the solid are two phases if less than this share lies in the middle third between them.
_MOST_BETWEEN = 0.15


class OnePhaseError(InputError):
    """The image has no porosity to measure."""


def one_phase(name: str, why: str) -> OnePhaseError:
    """`why` is half a sentence."""
    return OnePhaseError(
        f"{name} does not show two phases, a solid and its pores: {why}. So no porosity is given. Check the region "
        "(--region), or reconstruct with another alpha or smaller pixels."
    )


def seen_part(voxels: Reconstruction, index: int) -> Mask:
    """[y, x]: what the detector saw of one slice in every view."""
    if (making := voxels.making) is None:
        return np.ones(voxels.shape[1:], bool)
    placement = voxels.placement
    radii = radii_mm(voxels) + np.float32(_FIELD_RIM_PX * placement.voxel[1])
    in_cone = within_cone_mm(voxels, placement.origin[0] + index * placement.voxel[0], radii) > 0
    return np.asarray(in_cone & (radii < field_width_mm(making.geometry) / 2))


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The region is either drawn, or the envelope."""

    voxels: Reconstruction
    greys: Greys
    drawn: Mask | None
    """[y, x] for all the slices, or [z, y, x]."""
    envelope: Envelope | None = None
    threshold: float = 0.0
    is_proposed: bool = True
    planes: dict[int, Plane] = field(default_factory=dict)
    """The slices that it was settled on."""

    def region(self, index: int, image: F32) -> Mask:
        if self.envelope is not None:
            return self.envelope.of(image, seen_part(self.voxels, index))
        assert self.drawn is not None
        return self.drawn if self.drawn.ndim == 2 else self.drawn[index]

    def plane(self, index: int) -> Plane:
        if index in self.planes:
            return self.planes[index]
        image = self.voxels.finite_slice(index)
        return Plane(image, self.region(index, image))

    def tally(self, plane: Plane, greys: Greys | None = None) -> Tally:
        return tally_of(plane.image, plane.region, greys or self.greys, is_envelope=self.drawn is None)

    @property
    def sampled_tally(self) -> Tally:
        return reduce(add, map(self.tally, self.planes.values()))

    def labels(self, plane: Plane) -> Array:
        """`SOLID` and `PORE`."""
        return plane.region * np.where(plane.image >= self.threshold, np.uint8(SOLID), np.uint8(PORE))


def _checked_region(region: Array | None, voxels: Reconstruction) -> Mask | None:
    if region is None:
        return None
    mask: Mask = np.asarray(region) != 0
    if mask.shape not in (voxels.shape, voxels.shape[1:]):
        raise InputError(
            f"The region has shape {mask.shape}, but the result has {voxels.shape[1]} x {voxels.shape[2]} pixels in "
            f"each of {voxels.shape[0]} slices. Draw it over this result."
        )
    if np.count_nonzero(mask) < _LEAST_REGION:
        raise InputError(
            f"The region is empty, or nearly: it has {np.count_nonzero(mask)} pixels, and needs {_LEAST_REGION} or "
            "more. Draw a larger one over the sample."
        )
    return mask


def _sampled_slices(voxels: Reconstruction, drawn: Mask | None) -> list[int]:
    slices = np.flatnonzero(drawn.any(axis=(1, 2))) if drawn is not None and drawn.ndim == 3 else range(voxels.shape[0])
    count = min(len(slices), _MOST_SLICES, max(5, round(_SAMPLED_PX / voxels.shape[1] ** 2)))
    return [int(slices[round((k + 0.5) * len(slices) / count - 0.5)]) for k in range(count)]


def _first_planes(voxels: Reconstruction, drawn: Mask | None) -> Job[dict[int, Plane]]:
    """Their region is all that could be measured."""
    planes = {}
    for index in _sampled_slices(voxels, drawn):
        yield Progress("Reading some slices")
        around = [k for k in (index - _NEIGHBOUR_SLICES, index + _NEIGHBOUR_SLICES) if 0 <= k < voxels.shape[0]]
        if drawn is None:
            region = seen_part(voxels, index)
        elif drawn.ndim == 2:
            region = drawn  # one outline holds for every slice
        else:
            region = drawn[index]
        planes[index] = Plane(voxels.finite_slice(index), region, tuple(map(voxels.finite_slice, around)))
    return planes


def _threshold_within_solid(planes: list[Plane], greys: Greys) -> float | None:
    """Where no pores are empty, they may hold a fluid that is more than half as dense as the solid."""
    inner = [ndimage.gaussian_filter(each.image, 1)[ndimage.minimum_filter(each.region, 7)] for each in planes]
    values = np.concatenate(inner)
    if values.size < _LEAST_REGION or np.any(values < greys.level(0.5)) or not np.ptp(values):
        return None
    threshold = float(threshold_otsu(values))
    low, high = np.median(values[values <= threshold]), np.median(values[values > threshold])
    between = np.mean(np.abs(values - (low + high) / 2) < (high - low) / 6)
    fewer = min(np.mean(values <= threshold), np.mean(values > threshold))
    return threshold if high - low > 0.1 * high and between < min(_MOST_BETWEEN, fewer) else None


def _with_greys(first: dict[int, Plane], segmentation: Segmentation, greys: Greys) -> Job[Segmentation]:
    """The region that these greys give."""
    if segmentation.drawn is not None:
        return replace(segmentation, planes=first)
    yield Progress("Finding the outline of the sample")
    by_solid = sorted(first.values(), key=lambda each: -np.count_nonzero(each.image[each.region] > greys.level(0.5)))
    envelope = envelope_for([(each.image, each.region) for each in by_solid[:3]], greys)
    planes = {index: each._replace(region=envelope.of(each.image, each.region)) for index, each in first.items()}
    return replace(segmentation, envelope=envelope, planes=planes)


def _greys(planes: dict[int, Plane], threshold: float, name: str) -> Greys:
    greys = greys_of(list(planes.values()), threshold)
    if greys is None or not greys.contrast > 0:
        raise one_phase(name, f"nothing in the region is above the threshold of {threshold:.3g}")
    return greys


def segment(voxels: Reconstruction, region: Array | None = None, threshold: float | None = None) -> Job[Segmentation]:
    """Without a `threshold`, the one is proposed that gives the middle one of the three rules."""
    drawn = _checked_region(region, voxels)
    first = yield from _first_planes(voxels, drawn)
    # The whole image knows what solid is, even where the region holds none.
    start = typical_value(np.stack([ndimage.gaussian_filter(each.image, 1)[::2, ::2] for each in first.values()])) / 2
    greys = replace(_greys(first, start, voxels.name), void=0.0)
    made = yield from _with_greys(first, Segmentation(voxels, greys, drawn), greys)

    parting = _threshold_within_solid(list(made.planes.values()), greys) or greys.level(0.5)
    if threshold is not None and not greys.level(0.2) < threshold < greys.level(0.9):
        parting = threshold  # the user means other phases
    greys = _greys(made.planes, parting, voxels.name)
    if greys.contrast < _LEAST_SIGMAS * greys.noise:
        raise one_phase(voxels.name, "the noise, or the unevenness of the solid, is as large as their contrast")
    if greys.void and parting != threshold:  # the fluid may be around the sample too
        made = yield from _with_greys(first, made, greys)
    made = replace(made, greys=greys)

    tally = made.sampled_tally
    if tally.counts.sum() < _LEAST_REGION:
        raise one_phase(voxels.name, "no sample of any size was found")
    if threshold is not None:
        return replace(made, threshold=threshold, is_proposed=False)
    proposed = tally.threshold_for(rules_of(tally, greys).middle, greys)
    return replace(made, threshold=float(f"{np.clip(proposed, greys.level(0.3), greys.level(0.8)):.4g}"))
