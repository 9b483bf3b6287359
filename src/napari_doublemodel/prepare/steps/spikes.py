"""Filling in zingers."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.zingers import Zingers
from napari_doublemodel.diagnose.of_readings import zingers_hit
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step, at_once
from napari_doublemodel.preprocess.zingers import spike_scale, without_spikes


@dataclass(frozen=True)
class Spikes(Step):
    """Repairs the kinds of spike that the deciding row showed to be zingers."""

    zingers: Zingers

    views_beyond: ClassVar[int] = 1
    views_to_learn_from: ClassVar[int] = 24

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        return at_once(cls(deciding.measured.row.zingers) if deciding.options.repair else None)

    def learn(self, block: Block) -> Learnt:
        return {row: spike_scale(sinogram) for row, sinogram in block.sinograms()}

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        kinds = self.zingers.kinds
        for row, sinogram in block.sinograms():
            # The search is slow, and most rows have nothing that is brighter than the open beam.
            if kinds != ("impossible",) or sinogram.min() < learnt[row].impossible_below:
                sinogram[:] = without_spikes(sinogram, kinds, learnt[row])
        return block

    def notes(self) -> Iterator[str]:
        if self.zingers.count and not self.zingers.notable:
            yield f"{zingers_hit(self.zingers.count)}, and repaired from the pixels beside them."

    def record(self) -> dict[str, Any]:
        return {"zingers": self.zingers.count or None}
