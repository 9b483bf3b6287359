"""The whole measurement: one pass through the voxels, and then the range and what to say of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_doublemodel.base.arrays import Mask
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.base.threads import cores, in_groups, in_parallel
from napari_doublemodel.choose.records import Status
from napari_doublemodel.quantify.blocks import Others, block_of
from napari_doublemodel.quantify.cautions import evenness_of, region_warnings
from napari_doublemodel.quantify.greys import N_BINS, Rules, Tally, rules_of
from napari_doublemodel.quantify.pores import MOST_PORES, PoreFinder, Pores, least_trusted_px
from napari_doublemodel.quantify.ranges import (
    Range,
    Swing,
    range_of,
    swing_of_envelope,
    swing_of_solid,
    swings_of_reconstruction,
    trusted_rules,
)
from napari_doublemodel.quantify.segmentation import Segmentation, one_phase
from napari_doublemodel.scan.angles import is_short_arc

_BLOCK_VOXELS = 2e7
# Without a pore of so many voxels that is more than a sliver at the region's edge, there is one phase.
_LEAST_PORE = 4
_LEAST_OPEN_SHARE = 0.01
_USELESS_WIDTH = 0.3
# For each source of doubt: its name in a sentence, and what would narrow it.
_SOURCES = {
    "threshold": ("The threshold", "Smaller pixels, more views or less noise would narrow it."),
    "alpha": ("Alpha", "More views or a longer exposure would narrow it, since less smoothing is then needed."),
    "twins": ("The difference between the twins", "More views would narrow it."),
    "region": ("The outline of the sample", "A region that you draw within the sample would narrow it."),
    "thin solid": (
        "The grey of the solid",
        "Its walls are too thin or too mottled to show it. Smaller pixels would narrow it.",
    ),
    "uneven solid": ("The uneven grey of the solid", "A scan without cupping, or a smaller region, would narrow it."),
}


def percent_text(share: Range) -> str:
    """The value and its range, with no more digits than the range can bear."""
    width_points = 100 * (share.high - share.low)
    if width_points >= 5:
        digits = 0
    elif width_points >= 0.2:
        digits = 1
    else:
        digits = 2
    scale = 10**digits
    low, high = np.floor(100 * share.low * scale) / scale, np.ceil(100 * share.high * scale) / scale
    return f"{100 * share.value:.{digits}f} % ({low:.{digits}f} to {high:.{digits}f})"


@dataclass(frozen=True, eq=False)
class Analysis:
    """All that was measured."""

    segmentation: Segmentation
    tally: Tally
    porosity: Range
    rules: Rules
    swings: dict[str, Swing]
    """By the names of `_SOURCES`."""
    pores: Pores
    least_trusted: float
    """A diameter, in the result's unit of length."""
    warnings: list[str]

    @property
    def solid(self) -> Range:
        return Range(1 - self.porosity.value, 1 - self.porosity.high, 1 - self.porosity.low)

    @property
    def main_source(self) -> str:
        return max(self.swings, key=lambda name: sum(self.swings[name]))

    @property
    def sentences(self) -> list[str]:
        """The numbers, what their range comes from, and the pores."""
        name, remedy = _SOURCES[self.main_source]
        pores = self.pores
        unit = pores.placement.unit
        trusted = pores.diameters[pores.diameters >= self.least_trusted]
        median = f", with a median diameter of {np.median(trusted):.3g} {unit}" if trusted.size else ""
        return [
            f"The porosity is {percent_text(self.porosity)}, and the solid fraction is {percent_text(self.solid)}.",
            f"{name} matters most for this range. {remedy}",
            f"Pores below {self.least_trusted:.2g} {unit} cannot be trusted. Of the {pores.count} pores, "
            f"{trusted.size} are larger{median}.",
        ]


def _go_through(segmentation: Segmentation) -> Job[tuple[Tally, int, Pores]]:
    """The histogram, the number of voxels in pores, and the pores."""
    voxels = segmentation.voxels
    n_slices, *plane_shape = voxels.shape

    def look_at(index: int) -> tuple[Tally, Mask, Mask]:
        plane = segmentation.plane(index)
        return segmentation.tally(plane), plane.region & (plane.image < segmentation.threshold), plane.region

    finder = PoreFinder(voxels.placement)
    total = Tally(np.zeros(N_BINS, np.int64))
    n_in_pores = 0
    for block in in_groups(range(n_slices), max(2, int(_BLOCK_VOXELS / np.prod(plane_shape)))):
        looked = []
        for indices in in_groups(block, cores()):
            yield Progress("Measuring the pores", indices[0] / n_slices)
            looked += in_parallel([partial(look_at, index) for index in indices])
        tallies, pores, regions = zip(*looked, strict=True)
        total = sum(tallies, total)
        n_in_pores += sum(map(np.count_nonzero, pores))
        finder.add(np.stack(pores), np.stack(regions))
    return total, n_in_pores, finder.pores()


def _require_two_phases(segmentation: Segmentation, porosity: float, pores: Pores) -> None:
    name = segmentation.voxels.name
    is_pore = (pores.n_voxels >= _LEAST_PORE) & ~pores.is_open
    if not is_pore.any() and porosity < _LEAST_OPEN_SHARE:
        raise one_phase(name, "all of the region is solid, or its pores are too small to be seen")
    if porosity > 1 - 1e-3:
        raise one_phase(name, "nearly all of the region is below the threshold")


def analyse(segmentation: Segmentation, others: Sequence[Others], why_no_others: str = "") -> Job[Analysis]:
    """The `others` are the result, or blocks of it, at other alphas."""
    voxels = segmentation.voxels
    greys = segmentation.greys
    tally, n_in_pores, pores = yield from _go_through(segmentation)
    value = float(n_in_pores / tally.counts.sum())
    _require_two_phases(segmentation, value, pores)

    yield Progress("Working out the range")
    rules = rules_of(tally, greys)
    blocks = [block for each in others if (block := block_of(each, segmentation)).plane.region.any()]
    evenness = evenness_of(segmentation)
    swings = swings_of_reconstruction(blocks, segmentation)
    if segmentation.envelope is not None:
        swings["region"] = swing_of_envelope(segmentation)
    if greys.solid_at_most is not None:
        swings["thin solid"] = swing_of_solid(tally, segmentation, [greys.solid_at_most])
    if evenness.levels:
        swings["uneven solid"] = swing_of_solid(tally, segmentation, evenness.levels)
    trusted = trusted_rules(rules, greys)
    porosity = range_of(value, trusted, swings)
    swings["threshold"] = Swing.of(each - value for each in trusted)

    warnings = [*evenness.warnings, *region_warnings(segmentation), *_scan_warnings(segmentation)]
    if porosity.high - porosity.low > _USELESS_WIDTH:
        warnings.append("The range is so wide that the porosity is not known. The image does not resolve the pores.")
    if why_no_others:
        warnings.append(
            f"The range leaves out what alpha and the twins would add, because {why_no_others}. So it is too narrow, "
            "and smaller pores are trusted than should be."
        )
    if pores.count > len(pores.n_voxels):
        warnings.append(f"Only the {MOST_PORES} largest pores are listed. The fractions count all of them.")
    least_trusted = least_trusted_px(blocks, segmentation.threshold) * voxels.placement.voxel[1]
    return Analysis(segmentation, tally, porosity, rules, swings, pores, least_trusted, warnings)


def _scan_warnings(segmentation: Segmentation) -> list[str]:
    making = segmentation.voxels.making
    warnings = []
    if segmentation.greys.void:
        warnings.append(f"The pores are not empty: their grey is {segmentation.greys.void:.3g}, as with a fluid.")
    if making is not None and is_short_arc(making.geometry.angles_deg):
        warnings.append("The arc is short, so some edges were not measured. The range does not cover that error.")
    if making is not None and making.search.status == Status.STOPPED:
        warnings.append("This result was stopped before it was finished.")
    return warnings
