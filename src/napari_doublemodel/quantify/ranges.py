"""How far a porosity can be trusted: what it becomes when each of the choices behind it is made otherwise.

The three rules span a range. It is widened by the other sources, which are taken to be independent:

    low  = the least of the rules - sqrt(sum of each source's fall²)
    high = the greatest of the rules + sqrt(sum of each source's rise²)
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.quantify.greys import Greys, Plane, Rules, Tally, greys_of, rules_of
from napari_doublemodel.quantify.segmentation import Segmentation

# The smoothing at the chosen alpha has moved the porosity by about twice what halving that alpha moves it back.
_WHOLE_OVER_HALF_ALPHA = 2.0
# Blur shortens the walls beside an open pore, so the true outline may lie this much further out there.
_UNSEEN_EDGE_PX = 1.3
# Where the solid's grey is known to this share, Otsu's rule counts only so many times as far from the mean grey as the
# rule of the half is, and this much more. The rest is its known pull toward two classes of equal size.
_CLEAR_SOLID = 0.05
_OTSU_OVER_HALF = 1.5
_OTSU_AT_LEAST = 0.003


class Swing(NamedTuple):
    """How far one source can lower and raise the porosity. Both are positive shares of 1."""

    fall: float = 0.0
    rise: float = 0.0

    @classmethod
    def of(cls, changes: Iterable[float]) -> "Swing":
        every = [0.0, *changes]
        return cls(abs(min(every)), max(every))


class Block(NamedTuple):
    """A part of the result, and the same as other reconstructions show it."""

    plane: Plane
    twin: F32
    less_alpha: F32 | None = None
    more_alpha: F32 | None = None


class Range(NamedTuple):
    """From 0 to 1."""

    value: float
    low: float
    high: float


def rules_on(planes: Sequence[Plane], segmentation: Segmentation) -> Rules | None:
    """For other images of the sample, with greys of their own."""
    greys = greys_of(planes, segmentation.greys.level(0.5))
    if greys is None:
        return None
    greys = replace(greys, void=segmentation.greys.void)
    return rules_of(reduce(add, (segmentation.tally(plane, greys) for plane in planes)), greys)


def _changes(blocks: Sequence[Block], kind: str, segmentation: Segmentation) -> list[float]:
    """What another of the blocks' images does to the porosity by each rule."""
    if not blocks or getattr(blocks[0], kind) is None:
        return []
    own = rules_on([block.plane for block in blocks], segmentation)
    other = rules_on([Plane(getattr(block, kind), block.plane.region) for block in blocks], segmentation)
    return [] if own is None or other is None else np.subtract(other, own).tolist()


def swings_of_reconstruction(blocks: Sequence[Block], segmentation: Segmentation) -> dict[str, Swing]:
    """Of alpha and of the twins, as far as the blocks have them."""
    swings = {}
    if less := _changes(blocks, "less_alpha", segmentation):
        more = _changes(blocks, "more_alpha", segmentation)
        swings["alpha"] = Swing.of([_WHOLE_OVER_HALF_ALPHA * float(np.median(less)), float(np.median(more or [0]))])
    if twin := _changes(blocks, "twin", segmentation):
        size = abs(float(np.median(twin)))
        swings["twins"] = Swing(size, size)
    return swings


def swing_of_solid(tally: Tally, segmentation: Segmentation, levels: Iterable[float]) -> Swing:
    """If the solid's grey is one of these instead."""
    own = rules_of(tally, segmentation.greys)
    others = [rules_of(tally, segmentation.greys, level) for level in levels]
    return Swing.of(
        [*(min(min(each) - min(own), 0) for each in others), *(max(max(each) - max(own), 0) for each in others)]
    )


def _area_over_open_pores(plane: Plane, threshold: float) -> float:
    """How much a round sample of the radius R may reach beyond the bridges. Over a chord L, that is L³ / (12 R)."""
    edge = plane.region & ~ndimage.binary_erosion(plane.region)
    bridges, _ = ndimage.label(edge & (plane.image < threshold), np.ones((3, 3)))
    lengths_px = np.bincount(bridges.ravel())[1:]
    radius_px = math.sqrt(max(int(plane.region.sum()), 1) / math.pi)
    chords_px = np.minimum(lengths_px, radius_px / 2)
    return float(np.sum(lengths_px * (_UNSEEN_EDGE_PX + chords_px**2 / (12 * radius_px))))


def swing_of_envelope(segmentation: Segmentation) -> Swing:
    """If the disc that bridges open pores is half or twice as large. And over an open pore, no edge is seen at all."""
    envelope = segmentation.envelope
    assert envelope is not None

    def porosity(factor: float) -> float:
        other = replace(segmentation, envelope=replace(envelope, radius_px=factor * envelope.radius_px))
        values = [plane.image[other.region(index, plane.image)] for index, plane in segmentation.planes.items()]
        return float(np.mean(np.concatenate(values) < segmentation.threshold))

    own = porosity(1)
    fall, rise = Swing.of(porosity(factor) - own for factor in (1 / 2, 2))
    n_inside = sum(int(plane.region.sum()) for plane in segmentation.planes.values())
    unseen = sum(_area_over_open_pores(plane, segmentation.threshold) for plane in segmentation.planes.values())
    return Swing(fall, math.hypot(rise, (1 - own) * unseen / n_inside))


def trusted_rules(rules: Rules, greys: Greys) -> Rules:
    """Where the other two rules agree, blur has hidden nothing, and Otsu's cannot be right far from them."""
    if (greys.solid_at_most or 0) > greys.solid + _CLEAR_SOLID * greys.contrast:
        return rules
    reach = _OTSU_OVER_HALF * abs(rules.half - rules.mean_grey) + _OTSU_AT_LEAST
    return rules._replace(otsu=float(np.clip(rules.otsu, rules.mean_grey - reach, rules.mean_grey + reach)))


def range_of(value: float, rules: Rules, others: Mapping[str, Swing]) -> Range:
    """It always holds the `value`, which the user's own threshold may have put outside the rules."""
    low = min(rules) - math.hypot(*(each.fall for each in others.values()))
    high = max(rules) + math.hypot(*(each.rise for each in others.values()))
    return Range(value, max(min(low, value), 0.0), min(max(high, value), 1.0))
