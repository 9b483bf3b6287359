"""What alpha costs: how much of their contrast small features keep.

The projections of small discs d are added to the measured data y, and the image x is solved again at the same alpha.
With the change c = x(y + A d) - x(y), a disc keeps the share

    <c - the mean of c in a ring around the disc, d> / <d, d>

of its contrast. An edge-preserving regularizer is not linear, so this depends on the contrast as well as on the size.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_doublemodel.base.arrays import F32, Mask
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job
from napari_doublemodel.choose.inserts import Insert, matter_of, place_among_detail, place_inserts
from napari_doublemodel.choose.limits import require_alpha
from napari_doublemodel.choose.twins import FINAL, Twins
from napari_doublemodel.scan.geometry import length_unit
from napari_doublemodel.scan.grid import Grid

CONTRASTS = (0.03, 0.1, 0.3)
"""As shares of the attenuation around a feature."""
# The smallest feature is about one pixel wide, and the others are so many times as wide.
_SIZE_FACTORS = (1, 2, 4, 8, 16)
# A sample must have room for so many sizes. The same ones are also tried among its detail.
_FINE_SIZES = 3
_ROUND_NUMBERS = (1, 1.5, 2, 3, 5, 10)
_RING_PX = 3


@dataclass(frozen=True, eq=False)
class Detail:
    """The contrast that features keep at one alpha."""

    alpha: float
    diameters: tuple[float, ...]
    """From the smallest up, in the `unit`."""
    unit: str
    kept: F32
    """[contrast, diameter]: the share of its contrast that a feature keeps, for each of `CONTRASTS`."""
    kept_among_detail: F32
    """The same where the sample has the most edges. It is NaN for the sizes that were not tried there."""
    in_matter: bool
    """False if the sample had no room, so that some features lay in the air beside it."""

    def size_text(self, diameter: float) -> str:
        """A diameter with its unit."""
        if self.unit == "mm" and self.diameters[-1] < 0.5:
            return f"{1000 * diameter:g} µm"
        return f"{diameter:g} {self.unit}"

    def _two_sizes(self, kept: F32) -> tuple[str, int, str, int]:
        """The first size that keeps at least half of the middle contrast, and the one below, each with its percent."""
        percents = [5 * round(20 * float(np.clip(share, 0, 1))) for share in kept[1] if np.isfinite(share)]
        larger = next((k for k in range(1, len(percents)) if percents[k] >= 50), len(percents) - 1)
        sizes = [self.size_text(each) for each in self.diameters]
        return sizes[larger], percents[larger], sizes[larger - 1], percents[larger - 1]

    @property
    def sentence(self) -> str:
        """Where half of the contrast is lost: in even places, and among the detail."""
        size, percent, smaller, less = self._two_sizes(self.kept)
        sentence = (
            f"Features of {size} with {100 * CONTRASTS[1]:g} % contrast keep about {percent} % of it. "
            f"Those of {smaller} keep about {less} %."
        )
        if np.isfinite(self.kept_among_detail[1, :2]).all():
            size, percent, smaller, less = self._two_sizes(self.kept_among_detail)
            sentence += (
                f" Among the sample's own detail, those of {size} keep {percent} %, and those of {smaller} {less} %."
            )
        if not self.in_matter:
            sentence += " The sample is too thin to hold them, so the first two were measured in the air."
        return sentence


def _round_number(value: float) -> float:
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * min(_ROUND_NUMBERS, key=lambda each: abs(math.log(each * decade / value)))


def _plan(image: F32, allowed: Mask, grid: Grid) -> tuple[list[Insert], bool]:
    """The inserts, and whether those in even places lie in matter."""
    # A ball must fit between the top and the bottom row of a slab.
    largest_px = len(grid.along_axis.rows) if grid.in_3d else math.inf
    smallest_px = _round_number(grid.pixel_mm) / grid.pixel_mm
    diameters_px = [factor * smallest_px for factor in _SIZE_FACTORS if factor * smallest_px <= largest_px]
    fine_px = diameters_px[:_FINE_SIZES]
    for in_matter, room in ((True, allowed & matter_of(image)), (False, allowed)):
        for n_sizes in range(len(diameters_px), max(len(fine_px), 2) - 1, -1):
            inserts = place_inserts(image, room, diameters_px[:n_sizes])
            if len({insert.diameter_px for insert in inserts}) == n_sizes:
                return inserts + place_among_detail(image, allowed, fine_px, inserts), in_matter
    raise InputError("This image is too small to hold test features. Use a larger grid (--size).")


class _Drawn(NamedTuple):
    """An insert in the solver's image."""

    box: tuple[slice, ...]
    covered: F32
    """How much of each pixel in the box it covers."""
    ring: Mask


def _draw(insert: Insert, grid: Grid, shown_slice: int) -> _Drawn:
    centre = [grid.margin + insert.row, grid.margin + insert.column]
    if grid.in_3d:
        centre.append(grid.along_axis.core.start - grid.along_axis.slices.start + shown_slice)
    reach = math.ceil(insert.diameter_px / 2) + _RING_PX
    box = tuple(slice(max(0, at - reach), min(end, at + reach + 1)) for at, end in zip(centre, grid.shape, strict=True))
    distance_px = np.sqrt(sum((places - at) ** 2 for places, at in zip(np.ogrid[box], centre, strict=True)))
    outside_px = distance_px - insert.diameter_px / 2
    return _Drawn(
        box, np.clip(0.5 - outside_px, 0, 1).astype(np.float32), (outside_px > 0.5) & (outside_px <= _RING_PX)
    )


def measure_detail(twins: Twins, alpha: float) -> Job[Detail]:
    """Solve once more for each contrast, with inserts. The twins' own solutions stay as they are."""
    require_alpha(alpha)
    frame = yield from twins.measure(alpha, FINAL)
    grid = twins.problem.grid
    inserts, in_matter = _plan(frame.image, twins.scored_mask, grid)
    drawn = [_draw(insert, grid, twins.problem.section.shown) for insert in inserts]
    # Dark inserts never meet an upper bound. In or beside air they would meet the lower one.
    is_bounded = twins.problem.prior.max_attenuation is not None
    signs = [-1 if (is_bounded if insert.among_detail else in_matter) else 1 for insert in inserts]
    at_full_contrast = np.zeros(grid.shape, np.float32)
    for insert, sign, (box, covered, _) in zip(inserts, signs, drawn, strict=True):
        at_full_contrast[box] += sign * insert.background * covered
    changes = yield from twins.changes_from(at_full_contrast, CONTRASTS, alpha)

    diameters_px = sorted({insert.diameter_px for insert in inserts})
    kept = np.full((2, len(CONTRASTS), len(diameters_px)), np.nan, np.float32)  # in even places, and among detail
    for row, (contrast, change) in enumerate(zip(CONTRASTS, changes, strict=True)):
        shares: dict[tuple[int, int], list[float]] = defaultdict(list)
        for insert, sign, (box, covered, ring) in zip(inserts, signs, drawn, strict=True):
            added = sign * contrast * insert.background * covered
            against_ring = change[box] - change[box][ring].mean()
            kind = int(insert.among_detail), diameters_px.index(insert.diameter_px)
            shares[kind].append(float(np.sum(against_ring * added) / np.sum(added**2)))
        for (place, column), each in shares.items():
            kept[place, row, column] = np.mean(each)

    diameters = tuple(float(f"{diameter_px * grid.pixel_mm:.3g}") for diameter_px in diameters_px)
    return Detail(alpha, diameters, length_unit(twins.problem.scan.geometry), kept[0], kept[1], in_matter)
