"""Objects made of spheres, whose cone-beam projections are known exactly."""

import numpy as np

from napari_doublemodel.base.arrays import F32, F64
from napari_doublemodel.scan.geometry import Geometry, column_mm, column_positions_mm
from napari_doublemodel.scan.raw import RawScan


def seeded_ball(count: int = 70, seed: int = 0) -> F64:
    """A ball with smaller ones and bubbles inside. Each row is x, y, z and the radius, as shares of the field's
    radius, and the attenuation per mm that the sphere adds."""
    random = np.random.default_rng(seed)
    spheres = [np.array([0, 0, 0, 0.85, 0.015])]
    while len(spheres) < count:
        centre = random.uniform(-0.8, 0.8, 3)
        radius = random.uniform(0.04, 0.15)
        apart = all(np.linalg.norm(centre - other[:3]) > radius + other[3] for other in spheres[1:])
        if apart and np.linalg.norm(centre) + radius < 0.82:
            spheres.append(np.array([*centre, radius, random.choice([-0.015, 0.01, 0.02, 0.035])]))
    return np.array(spheres)


def project(spheres: F64, geometry: Geometry, n_rows: int, view: int, tilt_deg: float = 0.0) -> F32:
    """One view's line integrals, [row, column], on square pixels. The source is level with the middle row."""
    pixel_mm = column_mm(geometry)
    tilt = np.exp(1j * np.deg2rad(tilt_deg))
    scale_mm = geometry.shape[1] * pixel_mm / 2
    source_mm = geometry.source_origin_mm or np.inf
    across = column_positions_mm(geometry)
    down = (np.arange(n_rows) - (n_rows - 1) / 2) * pixel_mm
    total = np.zeros((n_rows, across.size), np.float32)
    for x, y, z, radius, value in spheres * [scale_mm, scale_mm, scale_mm, scale_mm, 1]:
        centre = (x + 1j * y) * np.exp(-1j * np.deg2rad(geometry.angles_deg[view]))
        magnified = 1 / (1 + centre.imag / source_mm)
        shadow = (centre.real + 1j * z) * magnified / tilt
        half_width = 1.2 * radius * magnified
        rows = slice(*np.searchsorted(down, [shadow.imag - half_width, shadow.imag + half_width]))
        columns = slice(*np.searchsorted(across, [shadow.real - half_width, shadow.real + half_width]))
        point = ((across[columns] + 1j * down[rows, None]) * tilt).astype(np.complex64)
        u = point.real
        v = point.imag
        du = np.float32(centre.real) - u
        dv = np.float32(z) - v
        along = (np.float32(centre.imag) + (du * u + dv * v) / source_mm) ** 2 / (1 + (u * u + v * v) / source_mm**2)
        inside = np.float32(radius**2 - centre.imag**2) - du * du - dv * dv + along
        total[rows, columns] += np.float32(2 * value) * np.sqrt(np.maximum(inside, 0))
    return total


def voxelise(spheres: F64, size: int, n_slices: int) -> F32:
    """The true volume [z, y, x], on the grid that spans the field. Each voxel is the mean of 27 points."""
    across, down = ((np.arange(3 * count) + 0.5 - 1.5 * count) / (1.5 * size) for count in (size, n_slices))
    fine = np.zeros((down.size, across.size, across.size), np.float32)
    for x, y, z, radius, value in spheres:
        offsets = (down - z, across + y, across - x)
        box = tuple(slice(*np.searchsorted(each, [-radius, radius])) for each in offsets)
        dz, dy, dx = np.ix_(*(each[part] for each, part in zip(offsets, box, strict=True)))
        fine[box] += value * (dz**2 + dy**2 + dx**2 < radius**2)
    return np.asarray(fine.reshape(n_slices, 3, size, 3, size, 3).mean(axis=(1, 3, 5)))


def cone_sample() -> RawScan:
    """The seeded ball's detector counts, as a laboratory cone-beam scanner would record them."""
    geometry = Geometry(np.arange(0, 360, 6), 160, 0.8, 150, 400, 1.5)
    spheres = seeded_ball()
    random = np.random.default_rng(0)
    views = np.stack([project(spheres, geometry, 160, view) for view in range(geometry.shape[0])])
    return RawScan(
        "simulated cone-beam scan",
        random.poisson(3000 * np.exp(-views)).astype(np.uint16),
        ordered=True,
        angles=np.array(geometry.angles_deg),
        angle_unit="deg",
        pitch_mm=geometry.pitch_mm,
        source_origin_mm=geometry.source_origin_mm,
        source_detector_mm=geometry.source_detector_mm,
        projections=True,
        values="intensities",
    )
