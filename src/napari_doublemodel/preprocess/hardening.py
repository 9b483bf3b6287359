"""The correction for beam hardening. `calibrate.hardening` finds its coefficient."""

import numpy as np

from napari_doublemodel.base.arrays import F32


def correct_hardening(line_integrals: F32, coefficient: float) -> F32:
    """y + C y² for the positive line integrals y. A hardening beam makes the deep ones read too low."""
    if not coefficient:
        return line_integrals
    return np.asarray(line_integrals + coefficient * np.square(np.maximum(line_integrals, 0)), np.float32)
