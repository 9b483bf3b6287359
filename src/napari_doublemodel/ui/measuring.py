"""A measurement, as the window holds it while the threshold is dragged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import Array
from napari_doublemodel.quantify.analysis import Analysis
from napari_doublemodel.quantify.greys import Plane, Tally
from napari_doublemodel.quantify.measuring import Subject
from napari_doublemodel.quantify.segmentation import Segmentation


@dataclass(frozen=True, eq=False)
class Measuring:
    """It stands for the volume of its labels too, which is worked out a slice at a time."""

    subject: Subject
    of: object
    """What `Session.picture_key` was."""
    segmentation: Segmentation
    tally: Tally
    plane: Callable[[int], Plane]
    """It remembers the last few, so that another threshold needs no new envelope."""
    analysis: Analysis | None = None
    """None until the numbers have followed the threshold."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.subject.voxels.shape

    def __getitem__(self, key: tuple[slice, ...]) -> Array:
        labels = [self.segmentation.labels(self.plane(index))[key[1:]] for index in range(self.shape[0])[key[0]]]
        return np.array(labels, np.uint8)
