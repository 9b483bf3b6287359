"""What a scan shows of a part of one material, whatever its shape."""

from dataclasses import dataclass

import numpy as np

from napari_doublemodel.base.arrays import F32, Array


@dataclass(frozen=True)
class Material:
    """A ray's path through it is (linear y + cubic y³) / attenuation, where y is its line integral less that of air."""

    attenuation: float
    """Per unit length. It is the mean along the scan's rays, as any other reconstruction shows it."""
    air: float = 0.0
    """What the rays read that miss the part. Scattered photons keep it from zero."""
    noise: float = 0.0
    """That of one line integral."""
    linear: float = 1.0
    cubic: float = 0.0
    """The correction for beam hardening."""

    def linearised(self, line_integrals: Array) -> F32:
        """In proportion to each ray's path through the material."""
        shadows = line_integrals - self.air
        return np.asarray(self.linear * shadows + self.cubic * np.maximum(shadows, 0) ** 3, np.float32)
