"""A SkyScan scan of a tall rod in three parts."""

import shutil
from dataclasses import replace

import numpy as np
import tifffile
from support import cone_integrals

from napari_doublemodel import Geometry

GEOMETRY = Geometry(np.arange(45) * 8.0, 40, 1.0, 100, 200)
ROWS, VOXEL_MM, STEP_PX = 36, 0.5, 20.4
LOG = """[Acquisition]
Filename Prefix=rod~{number:02}
Number Of Files=45
Object to Source (mm)=100
Camera to Source (mm)=200
Image Pixel Size (um)=500
Rotation Step (deg)=8
Scanning position={height_mm:.3f} mm
Number of connected scans={n_parts}
"""


def rod(seed=0):
    """Balls along the axis, with pores. Their z counts from the middle of the middle part."""
    random = np.random.default_rng(seed)
    body = [(*random.uniform(-0.06, 0.06, 2), z, 0.7, 0.008) for z in np.arange(-1.5, 1.6, 0.5)]
    turns = np.exp(2j * np.pi * random.random(26)) * random.uniform(0, 0.35, 26)
    return body + [(at.real, at.imag, z, 0.12, -0.012) for at, z in zip(turns, np.linspace(-1.6, 1.6, 26), strict=True)]


def even_rod(seed=0, n_pores=26):
    """Its outline is the same at every height."""
    random = np.random.default_rng(seed)
    body = [(0, 0, z, 0.7, 0.0016) for z in np.arange(-2.6, 2.7, 0.1)]
    pores = zip(*random.uniform(-0.28, 0.28, (2, n_pores)), random.uniform(-1.6, 1.6, n_pores), strict=True)
    return body + [(*at, 0.12, -0.015) for at in pores]


def write_stack(folder, *, way=1, wrong_px=0, sideways_px=0.0, last_seed=0, sample=rod):
    folder.mkdir(exist_ok=True)
    for number in range(3):
        z_px = way * (number - 1) * STEP_PX
        x_px = sideways_px * (number == 2)
        balls = [(x + x_px / 20, y, z - z_px / 20, *rest) for x, y, z, *rest in sample(last_seed * (number == 2))]
        views = cone_integrals(replace(GEOMETRY, offset_px=0.6 * number), ROWS, balls, noise=0.003, seed=number)
        for index, view in enumerate(views):
            tifffile.imwrite(folder / f"rod~{number:02}{index:08}.tif", np.uint16(50000 * np.exp(-view)))
        log = LOG.format(number=number, height_mm=9 + number * (STEP_PX + wrong_px) * VOXEL_MM, n_parts=3)
        (folder / f"rod~{number:02}.log").write_text(log)
    shutil.copy(folder / "rod~00.log", folder / "rod.log")
    return folder
