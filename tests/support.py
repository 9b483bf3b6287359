"""Scans worked out by hand, so that no test rests on our own projector."""

from dataclasses import replace

import numpy as np

from napari_doublemodel import Geometry, Scan, ScanOptions, Settings
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.opening import load_scan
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
    return finish(load_scan(replace(source, **raw or {}), ScanOptions(**options), Settings()))


# x, y, z and radius as shares of the field's radius, and attenuation per mm. z counts from the middle row.
BALLS = [
    (0.03, -0.02, 0.0, 0.62, 0.02),
    (0.25, 0.2, 0.3, 0.16, 0.02),
    (-0.28, 0.1, -0.25, 0.14, -0.02),
    (0.0, -0.33, 0.02, 0.1, 0.03),
    (-0.3, -0.3, 0.62, 0.12, 0.03),
]
CONE = Geometry(np.arange(40) * 9.0, 48, 1.0, 68, 136)


def cone_integrals(geometry=CONE, rows=48, balls=BALLS, central_row=None, tilt_deg=0.0, noise=0.0, seed=0, rays=1):
    """[view, row, column] through spheres, with rays x rays across each pixel."""
    middle, scale = (rows - 1) / 2, field_radius(geometry)
    central = middle if central_row is None else central_row
    pixel, lean = (geometry.pitch_mm or 1) / _zoom(geometry), np.deg2rad(tilt_deg)
    across = (np.arange(geometry.n_bins * rays) + 0.5) / rays - geometry.n_bins / 2 - geometry.offset_px
    down = ((np.arange(rows * rays) + 0.5) / rays - 0.5 - central)[:, None]
    u, v = pixel * (across * np.cos(lean) - down * np.sin(lean)), pixel * (across * np.sin(lean) + down * np.cos(lean))
    far = geometry.source_origin_mm or np.inf
    way = np.stack([u / far, np.ones_like(u), v / far]) / np.sqrt(1 + (u**2 + v**2) / far**2)
    total = np.zeros((len(geometry.angles_deg), *u.shape))
    for view, angle in zip(total, np.deg2rad(geometry.angles_deg), strict=True):
        for x, y, z, radius, value in balls:
            centre = (x + 1j * y) * scale * np.exp(-1j * angle)
            apart = np.stack(
                [centre.real - u, np.full_like(u, centre.imag), z * scale + (middle - central) * pixel - v]
            )
            miss = (apart**2).sum(axis=0) - (apart * way).sum(axis=0) ** 2
            view += 2 * value * np.sqrt(np.maximum(0, (radius * scale) ** 2 - miss))
    total = total.reshape(-1, rows, rays, geometry.n_bins, rays).mean(axis=(2, 4))
    return total + noise * np.sqrt(np.mean(total**2)) * np.random.default_rng(seed).standard_normal(total.shape)


def cone_truth(size=48, slices=48, balls=BALLS):
    """[z, y, x]."""
    axis, z_axis = ((np.arange(3 * n) + 0.5 - 1.5 * n) / (1.5 * size) for n in (size, slices))
    fine = np.zeros((3 * slices, 3 * size, 3 * size), np.float32)
    for x, y, z, radius, value in balls:
        near = np.abs(z_axis - z) < radius
        fine[near] += value * (
            (axis - x) ** 2 + (axis[:, None] + y) ** 2 < radius**2 - (z_axis[near, None, None] - z) ** 2
        )
    return fine.reshape(slices, 3, size, 3, size, 3).mean(axis=(1, 3, 5))


HELIX_FLAGS = "--beam", "cone", "--angles", "0:15", "--pitch", 2, "--source-origin", 68, "--source-detector", 136


def helix_views(distance_px=68):
    """A right-handed screw in a laboratory, as the source sees it: 24 pictures of 24 x 24 with row 0 on top.

    This uses none of the package's conventions. East, north and up are right-handed, the source looks north, and the
    turntable turns clockwise as seen from above.
    """
    turn = np.linspace(0, 2.5 * np.pi, 30)
    beads = np.column_stack([6 * np.cos(turn), 6 * np.sin(turn), np.linspace(-7, 7, 30)])
    across = np.arange(24) - 11.5
    rays = np.stack(np.broadcast_arrays(across, float(distance_px), -across[:, None]), axis=-1)
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    views = []
    for angle in np.deg2rad(np.arange(24) * 15.0):
        flat = (beads[:, 0] + 1j * beads[:, 1]) * np.exp(-1j * angle)
        from_source = np.column_stack([flat.real, flat.imag + distance_px, beads[:, 2]])
        squared_miss = np.square(from_source).sum(axis=1) - np.square(rays @ from_source.T)
        views.append(0.15 * np.exp(-squared_miss / 3).sum(axis=-1))
    return np.random.default_rng(0).normal(views, 0.003).astype(np.float32)


def hand_of(volume):
    """Of a helix [z, y, x], with (x, y, z) right-handed: a right-handed one turns from x toward y as z grows."""
    middle = volume[len(volume) // 4 : -len(volume) // 4].clip(0) ** 2
    y, x = np.indices(volume.shape[1:]) - (volume.shape[1] - 1) / 2
    steps = np.diff(np.unwrap(np.angle((middle * (x + 1j * y)).sum(axis=(1, 2)))))
    assert (np.sign(steps) == np.sign(steps[0])).all(), "this is no helix"
    return "right" if steps[0] > 0 else "left"
