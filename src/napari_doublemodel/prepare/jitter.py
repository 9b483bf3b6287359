"""Views that jump sideways. The object's centre of mass should draw a smooth curve, and shows the jumps."""

import numpy as np
from scipy import fft

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.prepare.measures import noise_sigma
from napari_doublemodel.scan.geometry import Geometry

_LEAST_VIEWS = 16


def jumps(sinogram: F32, geometry: Geometry) -> tuple[F64, float]:
    """How far each view lies from that curve, in columns, and how much of that noise would cause."""
    n_views, columns = len(sinogram), np.arange(sinogram.shape[1])
    noise = noise_sigma(sinogram)
    shadow = np.convolve(sinogram.max(axis=0) > 5 * noise, np.ones(3), "same") > 0
    mass = (sinogram * shadow).sum(axis=1, dtype=np.float64)
    if n_views < _LEAST_VIEWS or not mass.min() > 0:
        return np.zeros(n_views), np.inf
    centres = (sinogram * shadow) @ columns.astype(np.float64) / mass
    # One wave to the turn in a parallel beam; a fan and a hardened beam add a little of the next two.
    waves = np.deg2rad(geometry.angles_deg)[:, None] * np.arange(1, 4 if geometry.beam == "fan" else 2)
    curve = np.hstack([np.ones((n_views, 1)), np.cos(waves), np.sin(waves)])
    chance = noise * np.sqrt(np.sum((columns[shadow] - centres.mean()) ** 2)) / mass.mean()
    return np.asarray(centres - curve @ np.linalg.lstsq(curve, centres, rcond=1e-6)[0]), float(chance)


def shifted(sinogram: F32, shifts: F64) -> F32:
    """Each view moved toward column 0 by its shift. Done on the spectrum, that does not blur it."""
    pad = int(np.abs(shifts).max()) + 8
    wide = np.pad(sinogram, ((0, 0), (pad, pad)), "edge")
    mirrored = np.hstack([wide, wide[:, ::-1]])
    turns = np.exp(2j * np.pi * shifts[:, None] * fft.rfftfreq(mirrored.shape[1])).astype(np.complex64)
    return np.ascontiguousarray(fft.irfft(fft.rfft(mirrored) * turns)[:, pad : pad + sinogram.shape[1]], np.float32)
