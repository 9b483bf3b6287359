"""Correcting beam hardening."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from napari_doublemodel.base.jobs import Job
from napari_doublemodel.calibrate.hardening import Hardening, automatic_hardening
from napari_doublemodel.prepare.steps.base import Block, Deciding, Learnt, Step
from napari_doublemodel.preprocess.hardening import correct_hardening
from napari_doublemodel.scan.zoom import support_grid


@dataclass(frozen=True)
class BeamHardening(Step):
    """Line integrals y become y + C y²."""

    found: Hardening
    gain: float
    """The factor by which that raises the sum of the deciding row, and so the image's mean."""

    is_decided_last: ClassVar[bool] = True

    @classmethod
    def decide(cls, deciding: Deciding) -> Job[Self | None]:
        asked = deciding.options.hardening
        if not asked:
            return None
        sinogram = yield from deciding.sinogram()
        if asked == "auto":
            support = deciding.measured.readings.reader.layout.raw.support
            grid = support_grid(deciding.geometry.plane, deciding.grid, support)
            found = yield from automatic_hardening(sinogram, deciding.as_read, support, grid)
        else:
            found = Hardening(asked)
        shadow = np.maximum(sinogram, 0)
        return cls(found, float(correct_hardening(shadow, found.coefficient).sum() / (shadow.sum() or 1)))

    def apply(self, block: Block, rows: range, learnt: Learnt) -> Block:
        for _, sinogram in block.sinograms():
            sinogram[:] = correct_hardening(sinogram, self.found.coefficient)
        return block

    def notes(self) -> Iterator[str]:
        found = self.found
        if not found.coefficient:
            yield "No correction for beam hardening would make the materials more even, so none was made."
            return
        effect = {
            "evenness": f", which lowers the main material's variation from {found.before:.1%} to {found.after:.1%}",
            "misfit": f", which lowers the misfit from {found.before:.1%} to {found.after:.1%}",
            "outline": ", a rough value that makes the object most even within its outline",
        }.get(found.evidence, "")
        yield f"Beam hardening was corrected with C = {found.coefficient:g}{effect}."
        yield (
            f"That correction raised the values by {self.gain - 1:.0%} on average. They are no longer comparable with "
            "those of a scan that has another C, or none."
        )

    def record(self) -> dict[str, Any]:
        return {"hardening": self.found.coefficient}
