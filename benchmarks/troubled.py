"""Simulated scans with one trouble each, as a scanner would save them."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
from cases import shepp_logan
from scipy.ndimage import binary_dilation, shift

from napari_doublemodel import Geometry, ScanOptions
from napari_doublemodel.phantoms.slices import inclusions, pine_cone, walnut
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import Grid, column_mm, disc

SIZE, VIEWS, RAYS, PHOTONS = 128, 120, 3, 5000


def tube(size):
    """Inclusions, with a true tube centred on the axis."""
    image = inclusions(size, 5)
    image[disc(size, 0.2 * size) & ~disc(size, 0.18 * size)] = 0.05
    return image


PHANTOMS = {
    "inclusions": partial(inclusions, seed=1),
    "tube": tube,
    "walnut": walnut,
    "pine cone": pine_cone,
    "Shepp-Logan": shepp_logan,
}
EVEN = "inclusions", "tube"


@dataclass(frozen=True)
class Troubled:
    counts: np.ndarray
    options: ScanOptions
    truth: np.ndarray
    scored: np.ndarray
    """Where the image is compared with the truth."""


def geometry_of(beam):
    if beam == "fan":
        return Geometry(np.arange(VIEWS) * 360 / VIEWS, SIZE, 0.8, 100, 200)
    return Geometry(np.arange(VIEWS) * 180 / VIEWS, SIZE, 0.4)


def _integrals(fine, geometry, width_px=SIZE):
    """With several rays across each detector pixel."""
    rays = replace(
        geometry, n_bins=RAYS * geometry.n_bins, pitch_mm=geometry.pitch_mm / RAYS, offset_px=RAYS * geometry.offset_px
    )
    grid = Grid(len(fine), column_mm(geometry) * width_px / len(fine))
    return (
        make_projector("numba", rays, grid).forward([fine])[0].reshape(len(geometry.angles_deg), -1, RAYS).mean(axis=2)
    )


@cache
def _fine(phantom, width_px):
    return np.asarray(PHANTOMS[phantom](RAYS * width_px), np.float32)


def make(phantom, beam, trouble="sound", strength=0.0, seed=0):
    random, geometry, width_px = np.random.default_rng(seed), geometry_of(beam), SIZE
    typed, scored, photons = {}, disc(SIZE, SIZE / 2 - 1), PHOTONS
    if trouble == "truncation":
        width_px = round(SIZE * strength / 2) * 2
    fine = _fine(phantom, width_px)
    if trouble == "cupping":
        fine, photons = 2.5 * fine, 2 * PHOTONS  # thin samples hardly harden a beam
    if trouble == "starved-rays":
        fine, metal = fine.copy(), np.roll(disc(len(fine), 0.05 * len(fine)), (30, 55), (0, 1))
        fine[metal], photons = strength, 1000
        scored = scored & ~binary_dilation(metal[1::RAYS, 1::RAYS], iterations=2)
    if trouble == "half-acquisition":
        columns = round(SIZE * strength)
        geometry = replace(geometry, angles_deg=np.arange(VIEWS) * 3.0, n_bins=columns, offset_px=(SIZE - columns) / 2)
    if trouble == "short-arc":
        geometry = replace(geometry, angles_deg=np.arange(VIEWS) * strength / VIEWS)
    step = geometry.angles_deg[1]
    y = _integrals(fine, geometry, width_px)
    if trouble == "cupping":
        y = -np.log(0.5 * np.exp(-y * (1 + strength)) + 0.5 * np.exp(-y * (1 - strength)))
    if trouble == "misaligned-views":
        y = np.array([shift(view, strength * random.standard_normal(), mode="nearest") for view in y])
    gain = np.ones(y.shape[1])
    if trouble == "rings":
        gain += strength * random.standard_normal(gain.size)
    if trouble == "wide ring":
        gain[78:84] -= strength
    counts = random.poisson(photons * gain * np.exp(-y)).astype(np.float32)
    if trouble == "zingers":
        counts.ravel()[random.choice(counts.size, int(strength))] = 65535
    if trouble in ("air-level", "truncation"):
        # Flat-fielded; the beam has faded since the flats were taken, or has not.
        counts = -np.log(counts / photons) + (trouble == "air-level") * strength * np.linspace(0.5, 1, len(y))[:, None]
    typed = {
        "axis-offset": {"offset_px": strength},
        "rotation": {"angles": f"0:{-step}"},
        "angles": {"angles": f"0:{step * strength}"},
    }.get(trouble, {})
    lengths = {key: getattr(geometry, key) for key in ("pitch_mm", "source_origin_mm", "source_detector_mm")}
    crop = slice((width_px - SIZE) // 2, (width_px + SIZE) // 2)
    truth = fine.reshape(width_px, RAYS, width_px, RAYS).mean(axis=(1, 3))[crop, crop]
    return Troubled(
        counts, ScanOptions(**{"angles": f"0:{step}", "transpose": False, **lengths, **typed}), truth, scored
    )


STRENGTHS = {
    "axis-offset": (1.0, -4.0),
    "rotation": (1,),
    "angles": (VIEWS - 1, 0.5),
    "air-level": (0.15, 0.4),
    "rings": (0.01, 0.03),
    "wide ring": (0.1,),
    "zingers": (3, 60),
    "starved-rays": (1.0, 3.0),
    "truncation": (1.5, 2.0),
    "half-acquisition": (0.6, 0.75),
    "cupping": (0.35, 0.5),
    "short-arc": (100,),
    "misaligned-views": (0.7, 2.0),
}


def crossed():
    """(trouble, strength, phantom, beam) for every troubled scan."""
    for trouble, strengths in STRENGTHS.items():
        for phantom in EVEN if trouble == "cupping" else PHANTOMS:
            for beam in ("fan",) if trouble == "rotation" else ("fan", "parallel"):
                yield from ((trouble, strength, phantom, beam) for strength in strengths)
