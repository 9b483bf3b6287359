"""The projector for views that are mirrored left to right."""

from collections.abc import Sequence

import numpy as np

from napari_doublemodel.base.arrays import F32
from napari_doublemodel.projectors import Projector


def _mirrored(images: Sequence[F32]) -> list[F32]:
    return [np.ascontiguousarray(image[:, ::-1]) for image in images]


class MirroredProjector:
    """Mirrored views are the ordinary views of the mirrored image, so `inner` takes no notice of the mirroring."""

    def __init__(self, inner: Projector) -> None:
        self._inner = inner
        self.geometry = inner.geometry
        self.grid = inner.grid
        self.step_margin = inner.step_margin
        self.cost = inner.cost

    def forward(self, images: Sequence[F32]) -> list[F32]:
        return self._inner.forward(_mirrored(images))

    def back(self, sinograms: Sequence[F32]) -> list[F32]:
        return _mirrored(self._inner.back(sinograms))


def oriented(projector: Projector) -> Projector:
    """The projector, with the mirroring that its geometry asks for."""
    return MirroredProjector(projector) if projector.geometry.mirrored else projector
