"""Where each of several parts lies, from the overlaps between them."""

from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from napari_doublemodel.base.arrays import F64
from napari_doublemodel.base.errors import InputError
from napari_doublemodel.base.jobs import Job, Progress
from napari_doublemodel.volume.matching import (
    Match,
    Part,
    Sketch,
    busiest_place,
    refine,
    search,
    search_level,
    sketch_of,
)

# Parts match if their changes along z are this much alike.
_ALIKE = 0.5
# Where nothing changes along z, a logged shift is kept if their greys are this much alike.
_ALIKE_GREYS = 0.8
# And if they clearly differ in no more than this share of their overlap.
_MOST_DIFFERING = 0.002
# A logged shift may be wrong by so many voxels, and by this share.
_LOG_ERROR_PX = 6
_LOG_ERROR = 0.05
_SAME_VOXEL = 1e-3


@dataclass(frozen=True)
class Arrangement:
    """Of all the parts."""

    shifts: list[F64]
    """[z, y, x] of each one's first voxel, among the voxels of any one of them."""
    notes: list[str]
    warnings: list[str]


def _name(part: Part) -> str:
    return part.voxels.name if part.store.path.parent.name.endswith("parts") else part.store.path.name


def _voxel_text(part: Part) -> str:
    placement = part.voxels.placement
    return f"{' x '.join(f'{size:.4g}' for size in placement.voxel[::-1])} {placement.unit}"


def _require_one_voxel(parts: list[Part]) -> None:
    first = parts[0].voxels
    for part in parts[1:]:
        own = part.voxels
        if own.placement.unit != first.placement.unit or not np.allclose(
            own.placement.voxel, first.placement.voxel, _SAME_VOXEL, 0
        ):
            raise InputError(
                f"{_name(parts[0])} has voxels of {_voxel_text(parts[0])}, and {_name(part)} of {_voxel_text(part)}. "
                "Reconstruct them with one pixel size (--pixel-size)."
            )


class _Pairs:
    """Compares any two of the parts."""

    def __init__(self, parts: list[Part], sketches: list[Sketch], level: int) -> None:
        self.parts = parts
        self.sketches = sketches
        self._level = level
        self.notes: list[str] = []
        self.warnings: list[str] = []

    def refined(self, first: int, second: int, shift: F64) -> tuple[F64 | None, bool]:
        """The exact shift, or None if no detail fixes it there. Also whether the parts look alike there."""
        place = busiest_place(self.sketches[first], self.sketches[second], shift)
        outcomes = list(refine(self.parts[first], self.parts[second], shift, place, self._level))
        if not outcomes or outcomes[-1].of_greys < _ALIKE_GREYS / 2:
            return None, False
        differ = outcomes[-1].differing > _MOST_DIFFERING
        # Noise lowers the likeness at the finest level, where a coarser one has shown it.
        if max(each.of_changes for each in outcomes) < _ALIKE:
            return None, outcomes[-1].of_greys >= _ALIKE_GREYS and not differ
        if differ:
            self.warnings.append(
                f"{_name(self.parts[first])} and {_name(self.parts[second])} clearly differ in "
                f"{100 * outcomes[-1].differing:.1f} % of the voxels that were compared. Look at their overlap, where "
                "the volume is a blend of the two."
            )
        z, y, x = outcomes[-1].shift
        self.notes.append(
            f"By their overlap, {_name(self.parts[second])} lies {abs(z):.2f} voxels {'below' if z > 0 else 'above'} "
            f"{_name(self.parts[first])}, and is moved by {x:+.2f} in x and {y:+.2f} in y."
        )
        return outcomes[-1].shift, True


def _as_logged(pairs: _Pairs, steps_px: list[float]) -> Job[Arrangement]:
    """Each part follows the one before, by about the logged step, either all upward or all downward."""
    neighbours = list(pairwise(range(len(pairs.parts))))
    tries: dict[int, list[Match]] = {}
    for way in (1, -1):
        tries[way] = []
        for (first, second), step_px in zip(neighbours, steps_px, strict=True):
            yield Progress("Finding where the parts overlap")
            error_px = _LOG_ERROR_PX + _LOG_ERROR * abs(step_px)
            allowed = [(way * step_px - error_px, way * step_px + error_px)]
            tries[way].append(search(pairs.sketches[first], pairs.sketches[second], allowed))
    likeness = {way: sum(match.likeness for match in matches) for way, matches in tries.items()}
    way = -1 if likeness[-1] > max(likeness[1], _ALIKE) else 1

    shifts = [np.zeros(3)]
    for (first, second), step_px, match in zip(neighbours, steps_px, tries[way], strict=True):
        yield Progress("Aligning the parts", first / len(neighbours))
        logged = np.array([way * step_px, 0, 0])
        shift, _ = pairs.refined(first, second, match.shift) if match.likeness else (None, False)
        if shift is None:
            shift, look_alike = pairs.refined(first, second, logged)
            names = f"{_name(pairs.parts[first])} and {_name(pairs.parts[second])}"
            if shift is None and not look_alike:
                raise InputError(
                    f"{names} do not match where their logs say that they overlap. The sample may have moved, or a "
                    "part may be of another scan. The parts are kept. Look at them, or open each part's own log."
                )
            if shift is None:
                pairs.warnings.append(
                    f"The overlap of {names} has no detail to align them by, so the logged heights are used."
                )
        shifts.append(shifts[-1] + (logged if shift is None else shift))
    return Arrangement(shifts, pairs.notes, pairs.warnings)


def _in_any_order(pairs: _Pairs) -> Job[Arrangement]:
    """The best matches first, until all the parts hang together."""
    matches: dict[tuple[int, int], Match] = {}
    for first, second in combinations(range(len(pairs.parts)), 2):
        yield Progress("Finding where the parts overlap")
        match = search(pairs.sketches[first], pairs.sketches[second])
        matches[first, second], matches[second, first] = match, match._replace(shift=-match.shift)
    shifts = {0: np.zeros(3)}
    while len(shifts) < len(pairs.parts):
        yield Progress("Aligning the parts", len(shifts) / len(pairs.parts))
        possible = [
            pair
            for pair, match in matches.items()
            if pair[0] in shifts and pair[1] not in shifts and match.likeness > _ALIKE
        ]
        if not possible:
            placed, apart = (
                ", ".join(_name(part) for number, part in enumerate(pairs.parts) if (number in shifts) == is_placed)
                for is_placed in (True, False)
            )
            raise InputError(
                f"No overlap was found between {placed} and {apart}. Either a part between them is missing, or they "
                "are not of one sample, or they share too few slices with any detail. Give all the parts of one scan."
            )
        first, second = max(possible, key=lambda pair: matches[pair].weight)
        shift, _ = pairs.refined(first, second, matches.pop((first, second)).shift)
        if shift is not None:
            shifts[second] = shifts[first] + shift
    return Arrangement([shifts[number] for number in range(len(shifts))], pairs.notes, pairs.warnings)


def arrange(parts: list[Part], *, are_logged: bool) -> Job[Arrangement]:
    """If they `are_logged`, they are in order, and their places are about right but for their direction."""
    _require_one_voxel(parts)
    level = search_level(parts)
    sketches: list[Sketch] = []
    for part in parts:
        yield Progress("Looking at the parts", len(sketches) / len(parts))
        sketches.append(sketch_of(part, level, parts[0]))
    pairs = _Pairs(parts, sketches, level)
    steps_px = np.diff([part.voxels.placement.origin[0] for part in parts]) / parts[0].voxels.placement.voxel[0]
    return (yield from _as_logged(pairs, steps_px.tolist()) if are_logged and steps_px.all() else _in_any_order(pairs))
