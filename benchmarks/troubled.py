"""Simulated scans of the samples, sound or with some troubles, as a scanner would save them."""

import zlib
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.ndimage import binary_dilation, shift

from napari_doublemodel import Geometry, ScanOptions
from napari_doublemodel.calibrate.pose import Pose, projection_matrices
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.projectors.splat import splat
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.grid import Grid, disc

SIZE, SIZE_3D, RAYS, FIELD_MM = 128, 56, 3, 51.2
# The beam, the views and the photons.
SETUPS = [
    ("fan", 120, 5000),
    ("parallel", 90, 20000),
    ("fan", 40, 20000),
    ("parallel", 360, 2000),
    ("fan", 720, 3000),
    ("parallel", 30, 10000),
    ("fan", 180, 50000),
]
STRENGTHS = {
    "axis-offset": 2.0,
    "rotation": 1,
    "angles": 0.93,
    "distance": 0.55,
    "misaligned-views": 1.0,
    "slip": 3.0,
    "air-level": 0.2,
    "rings": 0.02,
    "wide ring": 0.1,
    "zingers": 30,
    "starved-rays": 2.0,
    "cupping": 0.5,
    "truncation": 2.0,
    "half-acquisition": 0.65,
    "short-arc": 100,
    "dark view": 1,
    "blank views": 3,
    "stuck views": 0.05,
    "border": 6,
    "saturation": 0.75,
    "dying pixel": 0.3,
    "changed-sample": 0.1,
}
CODES = {
    "slip": "misaligned-views",
    "wide ring": "rings",
    "dark view": "bad-views",
    "blank views": "bad-views",
    "stuck views": "bad-views",
    "dying pixel": None,
}
"""The finding that a trouble should get, where that is not its own name."""


@dataclass(frozen=True)
class Troubled:
    counts: np.ndarray
    options: ScanOptions
    truth: np.ndarray
    scored: np.ndarray
    """Where the image is compared with the truth."""


@cache
def drawn(sample, seed, size, solid=False):
    axis = ((np.arange(size) + 0.5) * 2 / size - 1).astype(np.float32)
    image = sample(axis, -axis[:, None], axis[:, None, None] if solid else 0.0, np.random.default_rng(seed))
    return np.ascontiguousarray(np.broadcast_to(image, (size,) * (2 + solid)), np.float32)


def geometry_of(beam, views, size=SIZE):
    if beam == "fan":
        return Geometry(np.arange(views) * 360 / views, size, 2 * FIELD_MM / size, 120, 240)
    return Geometry(np.arange(views) * 180 / views, size, FIELD_MM / size)


def thin_rays(fine, geometry, width_px=SIZE):
    """[view, column, ray]: several cross each detector pixel."""
    rays = replace(
        geometry, n_bins=RAYS * geometry.n_bins, pitch_mm=geometry.pitch_mm / RAYS, offset_px=RAYS * geometry.offset_px
    )
    grid = Grid(len(fine), column_mm(geometry) * width_px / len(fine))
    return make_projector("numba", rays, grid).forward([fine])[0].reshape(len(geometry.angles_deg), -1, RAYS)


def typed(geometry, **more):
    lengths = {key: getattr(geometry, key) for key in ("pitch_mm", "source_origin_mm", "source_detector_mm")}
    return ScanOptions(**{"angles": f"0:{geometry.angles_deg[1]}", "transpose": False, **lengths, **more})


def make(sample, seed, setup, troubles=()):
    beam, views, photons = setup
    random = np.random.default_rng([seed, zlib.crc32(sample.__name__.encode())])
    has = {trouble: STRENGTHS[trouble] for trouble in troubles}
    geometry, scored = geometry_of(beam, views), disc(SIZE, SIZE / 2 - 1)
    width_px = round(SIZE * has.get("truncation", 1) / 2) * 2
    fine = drawn(sample, seed, RAYS * width_px)
    if "starved-rays" in has:
        fine, metal = fine.copy(), np.roll(disc(len(fine), 0.05 * len(fine)), (30, 55), (0, 1))
        fine[metal], photons = has["starved-rays"], 1000
        scored = scored & ~binary_dilation(metal[1::RAYS, 1::RAYS], iterations=2)
    if "half-acquisition" in has:
        columns = round(SIZE * has["half-acquisition"])
        turn = np.arange(views) * 360 / views
        geometry = replace(geometry, angles_deg=turn, n_bins=columns, offset_px=(SIZE - columns) / 2)
    if "short-arc" in has:
        geometry = replace(geometry, angles_deg=np.arange(views) * has["short-arc"] / views)
    step, some_view, angles_deg = (
        geometry.angles_deg[1],
        int(random.integers(3, views * 0.8)),
        np.array(geometry.angles_deg),
    )
    angles_deg[some_view:][: 2 + round(has.get("stuck views", 0) * views) if "stuck views" in has else 0] = angles_deg[
        some_view
    ]
    y = thin_rays(fine, replace(geometry, angles_deg=angles_deg), width_px)
    if "changed-sample" in has:
        # A grain comes loose, and lies somewhere else from one view on.
        grain = 0.04 * np.roll(disc(len(fine), 0.07 * len(fine)), random.integers(-70, 70, 2), (0, 1))
        late = round(views * (1 - has["changed-sample"]))
        y[late:] += thin_rays(grain.astype(np.float32), geometry, width_px)[late:]
    spread = has.get("cupping", 0)
    y = -np.log((np.exp(-y * (1 + spread)) + np.exp(-y * (1 - spread))).mean(axis=2) / 2 + 1e-30)
    moves = has.get("misaligned-views", 0) * random.standard_normal(views)
    moves[views * 2 // 5 :] += has.get("slip", 0)
    y = np.array([shift(view, by, mode="nearest") for view, by in zip(y, moves, strict=True)]) if moves.any() else y
    y[some_view : some_view + has.get("blank views", 0)] = 0
    gain = np.tile(1 + has.get("rings", 0) * random.standard_normal(y.shape[1]), (views, 1))
    gain[:, 78:84] -= has.get("wide ring", 0)
    gain[some_view : some_view + has.get("dark view", 0)] = 5e-4
    gain[: round(views * has.get("dying pixel", 0)), 75] = 0
    if "border" in has:
        gain[:, : has["border"]] = gain[:, -has["border"] + 2 :] = 0.03
    counts = np.random.default_rng(seed).poisson(photons * gain * np.exp(-y)).astype(np.float32)
    counts.ravel()[random.choice(counts.size, has.get("zingers", 0))] = 65535
    counts = np.minimum(counts, has.get("saturation", np.inf) * photons)
    if "air-level" in has:
        counts = np.round(counts * np.exp(-has["air-level"] * np.linspace(0.5, 1, views))[:, None])
    slips = {"flats": str(photons)} if {"air-level", "truncation"} & set(has) else {}
    slips |= {"angles": f"0:{step * has.get('angles', 1) * (-1 if 'rotation' in has else 1)}"}
    slips |= {"offset_px": has["axis-offset"]} if "axis-offset" in has else {}
    slips |= {"source_detector_mm": 240 * has["distance"]} if "distance" in has else {}
    crop = slice((width_px - SIZE) // 2, (width_px + SIZE) // 2)
    truth = fine.reshape(width_px, RAYS, width_px, RAYS).mean(axis=(1, 3))[crop, crop]
    return Troubled(counts, typed(geometry, **slips), truth, scored)


def make_3d(sample, seed, setup, geometry=None, tall=False, **pose):
    """A cone beam, or a parallel one. `pose` may set the central row, the tilt, the slant, shifts and lifts.

    A `tall` sample goes on far above and below the detector.
    """
    beam, views, photons = setup
    geometry, size, fine = (
        geometry or geometry_of(beam, views, SIZE_3D),
        SIZE_3D,
        drawn(sample, seed, 3 * SIZE_3D, True),
    )
    axis, middle = ((np.arange(3 * size) + 0.5 - 1.5 * size) / 3).astype(np.float32), (size - 1) / 2
    inverse_distance = column_mm(geometry) / (geometry.source_origin_mm or np.inf)
    at = Pose(
        np.array(geometry.angles_deg), middle + geometry.offset_px, inverse_distance, **{"central_row": middle, **pose}
    )
    inside = fine.any(axis=0)
    points = np.stack(np.meshgrid(axis, -axis), -1)[inside]
    y = np.zeros((len(at.angles_deg), size + 2, size + 2), np.float32)
    onto = (np.array([[1, 0, 1], [0, 1, 1], [0, 0, 1]]) @ projection_matrices(at)).astype(np.float32)
    layers, heights = fine[:, inside], axis + np.float32(middle - at.central_row)
    if tall:
        layers = np.pad(layers[size : 2 * size], ((3 * size, 3 * size), (0, 0)), "symmetric")
        heights = heights[0] + np.arange(-2 * size, 5 * size, dtype=np.float32) / 3
    splat(onto, points, heights, np.ascontiguousarray(layers), y, False)
    across, down = ((np.arange(size) - each) * inverse_distance for each in (at.axis_column, at.central_row))
    path = np.sqrt(1 + 2 * np.sin(np.deg2rad(at.slant_deg)) * across + across**2 + down[:, None] ** 2)
    y = y[:, 1:-1, 1:-1] * path * column_mm(geometry) / 27 / np.cos(np.deg2rad(at.slant_deg)) ** 2
    counts = np.random.default_rng(seed).poisson(photons * np.exp(-y)).astype(np.float32)
    truth = fine.reshape(size, 3, size, 3, size, 3).mean(axis=(1, 3, 5))
    options = typed(geometry, mode="3d", beam="cone" if geometry.beam == "fan" else None)
    return Troubled(counts, options, truth, disc(size, size / 2 - 1))
