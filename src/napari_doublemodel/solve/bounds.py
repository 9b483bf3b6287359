"""The values that an image may take."""

from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import F32

UNBOUNDED = 1e30
"""Stands in for infinity, which the kernels assume that they never meet."""


@dataclass(frozen=True, eq=False)
class Bounds:
    """The least and the greatest value of a pixel, in units of the typical attenuation, and where the image may be."""

    lower: float
    upper: float
    inside: F32
    """[y, x]: one where the image may differ from zero, and zero elsewhere. It holds for every slice of a slab."""

    def apply(self, image: F32) -> F32:
        """The nearest image within the bounds, in place."""
        np.clip(image, self.lower, self.upper, out=image)
        np.atleast_3d(image)[:] *= self.inside[..., None]
        return image
