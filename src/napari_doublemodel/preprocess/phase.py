"""Phase retrieval for one material (Paganin and others 2002, J. Microsc. 206, 33).

Behind a sample of one material, the transmission T has become I = (1 - L² Laplacian) T at the detector, with

    L² = wavelength x distance x (delta / beta) / (4 pi)

The Laplacian is that of the pixels (Paganin and others 2020, J. Opt. 22, 115607), which the cosine transform makes
diagonal. So the filter never gives a negative transmission, and it mirrors the image at its edges.
"""

import math

import numpy as np
from scipy.fft import dctn, idctn

from napari_doublemodel.base.arrays import F32

_HC_KEV_MM = 1.23984198e-6
REACH = 8
"""The filter falls off as exp(-r / L), and is nothing so many L away."""


def blur_length_mm(delta_beta: float, energy_kev: float, propagation_mm: float, magnification: float) -> float:
    """L, at the sample. A cone acts like a parallel beam over the distance divided by its magnification."""
    wavelength_mm = _HC_KEV_MM / energy_kev
    return math.sqrt(wavelength_mm * propagation_mm / magnification * delta_beta / (4 * math.pi))


def retrieve_phase(line_integrals: F32, length_rows: float, length_columns: float) -> F32:
    """Of views [row, view, column]. L is given in rows and in columns. A single row stands for many equal ones."""

    def minus_laplacian(count: int, length_px: float) -> F32:
        return np.asarray(np.square(2 * length_px * np.sin(np.pi * np.arange(count) / (2 * count))), np.float32)

    n_rows, _, n_columns = line_integrals.shape
    spectrum = dctn(np.exp(-line_integrals), axes=(0, 2), overwrite_x=True)
    spectrum /= 1 + minus_laplacian(n_rows, length_rows)[:, None, None] + minus_laplacian(n_columns, length_columns)
    transmission = idctn(spectrum, axes=(0, 2), overwrite_x=True)
    return np.asarray(-np.log(np.maximum(transmission, 1e-7)), np.float32)  # below that lies only rounding
