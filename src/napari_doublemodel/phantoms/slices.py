"""Simulated slices, and scans of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_doublemodel.base.arrays import F32, F64, Array, Mask
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Geometry, unbinned
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.scan.scan import Scan

_RAYS = 4


def _coordinates(size: int) -> tuple[F64, F64]:
    axis = (np.arange(size) + 0.5) * 2 / size - 1
    x, y = np.meshgrid(axis, -axis)
    return x, y


def _ripples(x: F64, y: F64, waves: float, seed: int) -> F64:
    """A smooth random field of about unit amplitude, the same at any resolution."""
    turn, phase = np.random.default_rng(seed).uniform(0, 2 * np.pi, (2, 8))
    field = np.zeros_like(x)
    for a, b in zip(turn, phase, strict=True):
        field += np.sin((waves * (x * np.cos(a) + y * np.sin(a)) + b).astype(np.float32)) / 2
    return field


def _ellipse(x: F64, y: F64, x0: float, y0: float, a: float, b: float, turn_rad: float = 0) -> Mask:
    cos = np.cos(turn_rad)
    sin = np.sin(turn_rad)
    u = (x - x0) * cos + (y - y0) * sin
    v = (y - y0) * cos - (x - x0) * sin
    return np.asarray((u / a) ** 2 + (v / b) ** 2 < 1)


def walnut(size: int) -> F32:
    """A ridged shell, a lobed kernel and thin septa, in attenuation per mm."""
    x, y = _coordinates(size)
    radius = np.hypot(x / 0.72, y / 0.82) * (1 + 0.012 * _ripples(x, y, 17, 1))
    image = np.zeros_like(x)
    seam = np.abs(x + 0.02 * np.sin(7 * y))
    fold = np.abs(y - 0.08 + 0.05 * np.sin(6 * x))
    lobes = (radius < 0.77 + 0.03 * _ripples(x, y, 11, 2)) & (seam > 0.05) & ((fold > 0.05) | (seam < 0.2))
    lobes &= np.abs(_ripples(x, y, 8, 3) - 0.5) > 0.22
    image[lobes] = (0.030 + 0.0015 * _ripples(x, y, 14, 4))[lobes]
    image[(radius < 0.9) & ((seam < 0.007) | ((fold < 0.006) & (seam > 0.24)))] = 0.042
    shell = (radius < 1) & (radius > 0.89 + 0.015 * _ripples(x, y, 13, 5))
    image[shell] = (0.048 + 0.002 * _ripples(x, y, 30, 6))[shell]
    return image.astype(np.float32)


def pine_cone(size: int) -> F32:
    """A woody core with seeds and a spiral of thin scales, in attenuation per mm."""
    x, y = _coordinates(size)
    radius = np.hypot(x, y)
    bearing = np.arctan2(y, x)
    image = np.zeros_like(x)
    for k in range(21):
        middle = k * np.deg2rad(137.5)
        reach = 0.30 + 0.026 * k
        aside = ((bearing - middle + np.pi) % (2 * np.pi) - np.pi) * radius
        taper = 1 - (aside / (0.12 + 0.18 * reach)) ** 2
        image[np.abs(radius - reach + 0.8 * aside**2) < 0.016 * taper] = 0.040 + 0.002 * (k % 4)
        if k < 8:
            image[(np.abs(aside) < 0.007) & (radius < reach)] = 0.036
            at = 0.235 * np.exp(1j * (middle + 0.25))
            image[_ellipse(x, y, at.real, at.imag, 0.035, 0.02, middle)] = 0.055
    core = radius < 0.16 + 0.008 * _ripples(x, y, 25, 7)
    image[core] = (0.040 + 0.004 * np.sin(110 * radius))[core]
    image[radius < 0.045] = 0.018
    return image.astype(np.float32)


def inclusions(size: int, seed: int = 0) -> F32:
    """An ellipse with random flat inclusions, in attenuation per mm."""
    x, y = _coordinates(size)
    random = np.random.default_rng(seed)
    image = np.where(_ellipse(x, y, 0.02, -0.03, 0.84, 0.72, 0.3), 0.02, 0.0)
    for _ in range(12):
        centre = random.uniform(-0.42, 0.42, 2)
        axes = random.uniform(0.025, 0.17, 2)
        inside = _ellipse(x, y, centre[0], centre[1], axes[0], axes[1], random.uniform(0, np.pi))
        image[inside] = random.choice([0, 0.01, 0.03, 0.04])
    return image.astype(np.float32)


def foam(size: int, seed: int = 0) -> F32:
    """A disc full of round pores, in attenuation per mm."""
    x, y = _coordinates(size)
    random = np.random.default_rng(seed)
    image = np.where(np.hypot(x, y) < 0.85, 0.04, 0.0)
    pores = np.zeros((0, 3))
    for radius in np.geomspace(0.14, 0.02, 700):
        at = random.uniform(-0.8, 0.8, 2)
        if np.hypot(*at) + radius < 0.82 and (np.hypot(*(pores[:, :2] - at).T) > pores[:, 2] + radius + 0.012).all():
            pores = np.vstack([pores, [*at, radius]])
            image[(x - at[0]) ** 2 + (y - at[1]) ** 2 < radius**2] = 0
    return image.astype(np.float32)


def rock(size: int, seed: int = 0) -> F32:
    """An ellipse with texture at every scale, in attenuation per mm."""
    x, y = _coordinates(size)
    texture = sum(_ripples(x, y, waves, seed * 9 + k) * waves**-0.5 for k, waves in enumerate((5, 11, 23, 47, 95)))
    return np.asarray(_ellipse(x, y, 0.02, 0, 0.82, 0.7, 0.5) * np.maximum(0.025 + 0.011 * texture, 0), np.float32)


def plume(size: int, seed: int = 0) -> F32:
    """Overlapping clouds with no edge anywhere, in attenuation per mm."""
    x, y = _coordinates(size)
    clouds = np.random.default_rng(seed).uniform([-0.35, -0.35, 0.06, 0.005], [0.35, 0.35, 0.2, 0.02], (9, 4))
    image = sum(peak * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2)) for x0, y0, width, peak in clouds)
    return np.asarray(image, np.float32)


def simulate(
    phantom: Callable[[int], Array],
    geometry: Geometry,
    *,
    size: int | None = None,
    noise: float = 0.01,
    seed: int = 0,
    name: str = "simulated scan",
) -> tuple[Scan, F32]:
    """A scan of the phantom, and the truth on the grid of `size`.

    Each detector pixel averages several rays, which cross a grid three times finer, so a reconstruction
    cannot simply invert the same model. `noise` is the Poisson noise's root mean square, as a share of
    the line integrals'.
    """
    size = make_grid(geometry, size).size
    fine = np.asarray(phantom(3 * size), np.float32)
    rays = replace(unbinned(geometry), n_bins=_RAYS * geometry.shape[1])
    rays = replace(rays, pitch_mm=(rays.pitch_mm or 1.0) / _RAYS, offset_px=rays.offset_px * _RAYS)
    (thin,) = make_projector("numba", rays, make_grid(geometry, 3 * size)).forward([fine])
    sinogram: Array = thin.reshape(*geometry.shape, _RAYS).mean(axis=2)
    if noise:
        clean = sinogram.astype(np.float64)
        photons = np.exp(clean).mean() / (noise**2 * np.square(clean).mean())
        counts = np.random.default_rng(seed).poisson(photons * np.exp(-clean))
        sinogram = -np.log(np.maximum(counts, 1) / photons)
    return Scan(sinogram, geometry, name), fine.reshape(size, 3, size, 3).mean(axis=(1, 3))


SAMPLES = {"walnut": walnut, "pine cone": pine_cone}


def sample(name: str) -> Scan:
    """One of `SAMPLES`, as a laboratory fan-beam scanner would see it."""
    geometry = Geometry(np.arange(0, 360, 3), 384, 0.3, 210.66, 553.74)
    return simulate(SAMPLES[name], geometry, noise=0.03, name=f"simulated {name}")[0]
