"""Scans worked out by hand, so that no test rests on our own projector."""

from dataclasses import replace

import numpy as np

from napari_doublemodel import Geometry, Scan, ScanOptions, Settings
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.io.load import load
from napari_doublemodel.scan.raw import RawScan

# x, y and radius as shares of the field's radius, and attenuation per mm.
DISCS = [
    (0.03, -0.02, 0.6, 0.02),
    (0.25, 0.2, 0.14, 0.02),
    (-0.28, 0.1, 0.1, -0.02),
    (0.0, -0.33, 0.07, 0.03),
]
PARALLEL = Geometry(np.arange(90) * 2.0, 96, 0.5)
FAN = Geometry(np.arange(90) * 4.0, 96, 1.0, 80, 160)
SMALL = Settings(size=64)


def _zoom(geometry):
    return geometry.source_detector_mm / geometry.source_origin_mm if geometry.beam == "fan" else 1


def field_radius(geometry):
    return geometry.n_bins * (geometry.pitch_mm or 1) / _zoom(geometry) / 2


def line_integrals(geometry=PARALLEL, discs=DISCS, noise=0.0, seed=0):
    along = np.exp(1j * np.deg2rad(geometry.angles_deg))[:, None]
    columns = np.arange(geometry.n_bins) - (geometry.n_bins - 1) / 2 - geometry.offset_px
    point = along * columns * (geometry.pitch_mm or 1) / _zoom(geometry)
    way = point + 1j * along * geometry.source_origin_mm if geometry.beam == "fan" else 1j * along
    total, scale = np.zeros(point.shape), field_radius(geometry)
    for x, y, radius, value in discs:
        miss = (((x + 1j * y) * scale - point) * np.conj(way) / np.abs(way)).imag
        total += 2 * value * np.sqrt(np.maximum(0, (radius * scale) ** 2 - miss**2))
    return total + noise * np.sqrt(np.mean(total**2)) * np.random.default_rng(seed).standard_normal(total.shape)


def scan_of(geometry=PARALLEL, discs=DISCS, noise=0.02):
    return Scan(line_integrals(geometry, discs, noise), geometry)


def truth(size=64, discs=DISCS):
    axis = (np.arange(4 * size) + 0.5) / (2 * size) - 1
    fine = sum(value * (np.hypot(axis - x, -axis[:, None] - y) < radius) for x, y, radius, value in discs)
    return fine.reshape(size, 4, size, 4).mean(axis=(1, 3))


def counts(geometry=PARALLEL, rows=5, air=20000):
    """Projections as [view, row, column]; row r attenuates 1 + r / 10 times as much as row 0."""
    weights = (1 + np.arange(rows) / 10)[:, None]
    return np.round(air * np.exp(-line_integrals(geometry)[:, None] * weights)).astype(np.uint16)


def distance(a, b):
    return np.linalg.norm(np.subtract(a, b, dtype=float)) / np.linalg.norm(np.asarray(b, float))


def prepared(array, angles=PARALLEL.angles_deg, raw=None, **options):
    source = RawScan("test", array, angles=None if angles is None else np.array(angles))
    return finish(load(replace(source, **raw or {}), ScanOptions(**options), Settings()))
