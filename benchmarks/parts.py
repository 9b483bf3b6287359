"""Parts of one material, and their scans on the scanner of the Helsinki Tomography Challenge (HTC) 2022."""

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.draw import polygon2mask

from napari_doublemodel import Geometry, Scan
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import Grid

FINE = 768
SCANNER = {"n_bins": 560, "pitch_mm": 0.2, "source_origin_mm": 410.66, "source_detector_mm": 553.74}
PIXEL_MM = 0.2 * 410.66 / 553.74
WIDTH_MM = 560 * PIXEL_MM
Y, X = (np.mgrid[:FINE, :FINE] - (FINE - 1) / 2) / (FINE / 2)


def _frame(rng, x=0.0, y=0.0):
    turn = rng.uniform(0, np.pi)
    return (X - x) * np.cos(turn) + (Y - y) * np.sin(turn), (Y - y) * np.cos(turn) - (X - x) * np.sin(turn)


def _blob(rng, x, y, radius, roughness):
    angle = np.arctan2(Y - y, X - x)
    edge = 1 + sum(rng.normal(0, roughness / k) * np.cos(k * angle + rng.uniform(0, 7)) for k in range(2, 6))
    return np.hypot(X - x, Y - y) < radius * edge


def _polygon(rng, x, y, radius, corners, jitter=0.25):
    angles = rng.uniform(0, 7) + (np.arange(corners) + rng.uniform(-jitter, jitter, corners)) * 2 * np.pi / corners
    points = np.stack([y + radius * np.sin(angles), x + radius * np.cos(angles)], 1)
    return polygon2mask((FINE, FINE), (points + 1) * FINE / 2)


def _cross(rng, x, y, radius):
    u, v = np.abs(_frame(rng, x, y))
    return ((u < radius) & (v < radius / 4)) | ((v < radius * rng.uniform(0, 1)) & (u < radius / 4))


def _drilled(rng, body, hole, count):
    """With up to `count` holes, and a wall of 2 mm around each."""
    part = body.copy()
    for _ in range(count):
        depth = ndimage.distance_transform_edt(part[::4, ::4]) * 8 / FINE
        rows, columns = np.nonzero(depth > max(0.11, 0.6 * depth.max()))
        for pick in rng.permutation(len(rows))[:6]:
            row, column = rows[pick], columns[pick]
            radius = min(depth[row, column] - 0.04, rng.uniform(0.12, 0.3))
            cut = hole(rng, X[0, 4 * column], Y[4 * row, 0], radius)
            if cut.any() and depth[cut[::4, ::4]].min() > 0.04:
                part &= ~cut
                break
    return part


def _disc(rng):
    return np.hypot(X - rng.normal(0, 0.015), Y - rng.normal(0, 0.015)) < 0.84


def _round_hole(rng, x, y, radius):
    return _blob(rng, x, y, radius, 0.15)


def _cornered_hole(rng, x, y, radius):
    return _polygon(rng, x, y, 1.15 * radius, rng.integers(3, 7))


def _cells(rng):
    """Large holes that leave only walls of 3 mm between them."""
    body = _disc(rng)
    radii, angles = 0.7 * np.sqrt(rng.uniform(size=9)), rng.uniform(0, 7, 9)
    seeds = zip(radii * np.cos(angles), radii * np.sin(angles), strict=True)
    cell = np.argmin([np.hypot(X - x, Y - y) for x, y in seeds], axis=0)
    walls = (ndimage.morphological_gradient(cell, 3) > 0) | ~ndimage.binary_erosion(body, iterations=30)
    holes = (ndimage.distance_transform_edt(~walls) > 14) & (cell < 7)
    return body & (ndimage.gaussian_filter(holes * 1.0, 6) < 0.5)


def _oval(rng):
    u, v = _frame(rng)
    return np.hypot(u / 0.85, v / rng.uniform(0.5, 0.7)) < 1


def _plate(rng):
    u, v = np.abs(_frame(rng))
    return (u < 0.7) & (v < rng.uniform(0.35, 0.55))


def _bracket(rng):
    u, v = _frame(rng)
    return (np.maximum(np.abs(u), np.abs(v)) < 0.6) & (np.minimum(u, v) < rng.uniform(-0.15, 0.1))


def _gear(rng):
    teeth = np.clip(2 * np.sin(rng.integers(9, 16) * np.arctan2(Y, X) + rng.uniform(0, 7)), -1, 1)
    return np.hypot(X, Y) < 0.72 + 0.07 * teeth


DISCS = {
    "round holes": lambda rng: _drilled(rng, _disc(rng), _round_hole, 9),
    "holes with corners": lambda rng: _drilled(rng, _disc(rng), _cornered_hole, 11),
    "crosses": lambda rng: _drilled(rng, _disc(rng), _cross, 10),
    "cells": _cells,
    "ragged holes": lambda rng: _drilled(rng, _disc(rng), lambda *place: _blob(*place, 0.5), 12),
}
OTHERS = {
    "oval": lambda rng: _drilled(rng, _oval(rng), _round_hole, 5),
    "plate": lambda rng: _drilled(rng, _plate(rng), _round_hole, 4),
    "casting": lambda rng: _drilled(rng, _blob(rng, 0, 0, 0.62, 0.22), _cornered_hole, 5),
    "bracket": lambda rng: _drilled(rng, _bracket(rng), _round_hole, 4),
    "gear": lambda rng: _drilled(rng, _gear(rng), _round_hole, 5),
    "disc with a flat": lambda rng: _drilled(rng, _disc(rng) & (_frame(rng)[0] < 0.7), _round_hole, 5),
    "nut": lambda rng: _polygon(rng, 0.05, 0, 0.8, 6, 0) & (np.hypot(X - 0.05, Y) > 0.35),
}


def simulate(part, arc_deg, rng):
    """Views half a degree apart from any start, with three energies, a blurred detector and photon noise."""
    geometry = Geometry(rng.uniform(0, 360) + np.arange(0, arc_deg + 0.25, 0.5), **SCANNER)
    (length_mm,) = make_projector("numba", geometry, Grid(FINE, WIDTH_MM / FINE)).forward([part.astype(np.float32)])
    per_mm = rng.uniform(0.8, 1.2) * np.array([0.022, 0.035, 0.08])
    passed = sum(share * np.exp(-each * length_mm) for share, each in zip((0.3, 0.5, 0.2), per_mm, strict=True))
    counts = rng.poisson(5e4 * ndimage.gaussian_filter1d(passed, 0.8, axis=1))
    return Scan(-np.log(counts / 5e4), geometry)


def on_fine_grid(segmentation_png):
    """The organisers' segmentation, whose 512 pixels are the detector's."""
    mask = np.pad(np.asarray(Image.open(segmentation_png).convert("L")) > 0, 24)
    return enlarged(mask) > 0.5


def enlarged(image):
    return ndimage.zoom(image.astype(np.float32), FINE / len(image), order=1, grid_mode=True, mode="nearest")


def matthews(found, truth):
    """The challenge's score: the correlation of two masks."""
    return float(np.corrcoef(found.ravel(), truth.ravel())[0, 1]) if 0 < found.mean() < 1 else 0.0
