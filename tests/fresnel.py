"""Phase contrast from the wave itself, which knows nothing of Paganin's approximation."""

from dataclasses import replace

import numpy as np
from support import cone_integrals

ENERGY_KEV, DELTA_BETA, FINE = 20.0, 300.0, 3
WAVELENGTH_MM = 1.23984198e-6 / ENERGY_KEV


def fringes(geometry, rows, balls, propagation_mm, photons=None):
    """The intensity [view, row, column] behind balls of one material. A cone follows from Fresnel's scaling theorem."""
    zoom = geometry.source_detector_mm / geometry.source_origin_mm if geometry.source_origin_mm else 1
    fine = replace(geometry, n_bins=FINE * geometry.n_bins, pitch_mm=geometry.pitch_mm / FINE)
    attenuation = cone_integrals(fine, FINE * rows, balls)
    wave = np.exp(-attenuation / 2 * (1 + 1j * DELTA_BETA))
    down, across = (np.fft.fftfreq(length, fine.pitch_mm / zoom) for length in wave.shape[1:])
    squares = down[:, None] ** 2 + across**2
    wave = np.fft.ifft2(np.fft.fft2(wave) * np.exp(-1j * np.pi * WAVELENGTH_MM * propagation_mm / zoom * squares))
    intensity = np.abs(wave).reshape(-1, rows, FINE, geometry.n_bins, FINE) ** 2
    intensity = intensity.mean(axis=(2, 4))
    return intensity if photons is None else np.random.default_rng(0).poisson(photons * intensity) / photons
