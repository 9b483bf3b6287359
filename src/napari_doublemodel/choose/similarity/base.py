"""What the loop needs to know about a similarity."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from napari_doublemodel.base.arrays import F32, Mask


@dataclass(frozen=True)
class Similarity:
    """A way to compare the twins, with the values that suit it."""

    compare: Callable[[F32, F32, Mask], tuple[float, F32]]
    """For two images with a data range of 1: their score in the mask, and a map of disagreement."""
    targets: Mapping[str, float]
    """The default target for each regularizer, measured by `benchmarks/calibrate.py`."""
    least: Mapping[str, float]
    """What the twins of any good image reach, measured likewise."""

    def least_of(self, regularizer: str) -> float:
        """A regularizer that is not listed takes TV's."""
        return self.least.get(regularizer, self.least["tv"])

    def default_target(self, regularizer: str) -> float:
        """A regularizer that is not listed takes TV's."""
        return self.targets.get(regularizer, self.targets["tv"])
