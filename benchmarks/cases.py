"""Scans with a known answer. Constants are set on `tune`. `report` is ordinary, and `hard` dense, noisy or smooth."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from common import DATA
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from napari_doublemodel import Geometry, Scan, ScanOptions, open_scan
from napari_doublemodel.phantoms.slices import foam, inclusions, pine_cone, plume, rock, simulate, walnut
from napari_doublemodel.scan.geometry import select_views
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.solve.fbp import fbp

SIZE = 160
REAL_SIZE = 256
PEPPER = ScanOptions(angles="0:3", pitch_mm=0.4, source_origin_mm=410.66, source_detector_mm=553.74)
WALNUT = ScanOptions(angles="0:3", pitch_mm=0.35, source_origin_mm=110, source_detector_mm=300)


@dataclass(frozen=True)
class Case:
    name: str
    make: Callable[[], tuple[Scan, np.ndarray]]
    full_arc: bool = True


def shepp_logan(size):
    return 0.08 * resize(shepp_logan_phantom(), (size, size), order=0)


def metal(size, seed):
    image = inclusions(size, seed)
    y, x = np.ogrid[:size, :size]
    image[np.hypot(x / size - 0.36 - 0.03 * seed, y / size - 0.6) < 0.025] = 0.4
    return image


def wires(size, seed):
    """Metal wires in a plastic rod."""
    random, (y, x) = np.random.default_rng(seed), (np.indices((size, size)) + 0.5) * 2 / size - 1
    image = 0.02 * (np.hypot(x - 0.03, y + 0.02) < 0.75)
    for at, radius in zip(random.uniform(-0.45, 0.45, (7, 2)), random.uniform(0.012, 0.04, 7), strict=True):
        image[np.hypot(x - at[0], y - at[1]) < radius] = 0.3
    return image


def blob(size, seed):
    """One broad cloud."""
    (y0, x0), (a, b) = np.random.default_rng(seed).uniform([[-0.1], [0.18]], [[0.1], [0.3]], (2, 2))
    y, x = (np.indices((size, size)) + 0.5) * 2 / size - 1
    return 0.04 * np.exp(-(((x - x0) / a) ** 2 + ((y - y0) / b) ** 2) / 2)


PHANTOMS = {
    "walnut": walnut,
    "pine cone": pine_cone,
    "Shepp-Logan": shepp_logan,
    "inclusions A": partial(inclusions, seed=1),
    "inclusions B": partial(inclusions, seed=2),
    "metal A": partial(metal, seed=3),
    "metal B": partial(metal, seed=4),
    **{
        f"{each.__name__} {name}": partial(each, seed=seed)
        for each in (foam, rock, plume, wires, blob)
        for seed, name in enumerate("AB")
    },
}


def simulated(phantom, beam, views, noise_percent, arc_deg=None) -> Case:
    angles_deg = np.arange(views) * (arc_deg or (360 if beam == "fan" else 180)) / views
    geometry = Geometry(angles_deg, 200, 0.5, 200, 400) if beam == "fan" else Geometry(angles_deg, 200, 0.25)
    name = f"{phantom}, {beam}, {views} views, {noise_percent} %" + (f", {arc_deg}° arc" if arc_deg else "")
    make = partial(simulate, PHANTOMS[phantom], geometry, size=SIZE, noise=noise_percent / 100, seed=views)
    return Case(name, make, arc_deg is None)


def thinned(name, file, views, options=None) -> Case:
    def make():
        full = open_scan(DATA / file, options)
        kept = np.arange(len(full.sinogram)) % (len(full.sinogram) // views) == 0
        fine = fbp(full.sinogram[~kept], select_views(full.geometry, ~kept), make_grid(full.geometry, 2 * REAL_SIZE))
        reference = fine.reshape(REAL_SIZE, 2, REAL_SIZE, 2).mean(axis=(1, 3))
        return Scan(full.sinogram[kept], select_views(full.geometry, kept)), reference

    return Case(f"{name} (real), {views} views", make)


def cases(half: str) -> list[Case]:
    quail = "quail/QuailChestPhantomALow_ct_project_2d.mat"
    made = {
        "tune": [
            ("walnut", "fan", 20, 1),
            ("walnut", "parallel", 90, 4),
            ("walnut", "fan", 360, 8),
            ("walnut", "parallel", 45, 1),
            ("walnut", "fan", 36, 4),
            ("pine cone", "parallel", 30, 0.5),
            ("pine cone", "fan", 120, 2),
            ("pine cone", "parallel", 180, 4),
            ("Shepp-Logan", "fan", 60, 8),
            ("Shepp-Logan", "parallel", 180, 1),
            ("Shepp-Logan", "fan", 36, 2),
            ("inclusions A", "parallel", 20, 4),
            ("inclusions A", "fan", 180, 0.5),
            ("inclusions A", "parallel", 60, 0.5),
            ("metal A", "fan", 60, 2),
            ("metal A", "parallel", 120, 0.5),
            ("metal A", "fan", 30, 1),
            ("foam A", "fan", 60, 1),
            ("foam A", "parallel", 120, 4),
            ("foam A", "parallel", 30, 2),
            ("rock A", "fan", 40, 0.5),
            ("rock A", "parallel", 90, 2),
            ("rock A", "fan", 180, 8),
            ("plume A", "parallel", 24, 1),
            ("plume A", "fan", 90, 4),
            ("wires A", "fan", 720, 1),
            ("wires A", "parallel", 600, 4),
            ("wires A", "parallel", 90, 1),
            ("walnut", "fan", 1000, 2),
            ("foam A", "parallel", 720, 0.5),
            ("rock A", "fan", 900, 15),
            ("inclusions A", "parallel", 480, 20),
            ("pine cone", "fan", 60, 15),
            ("blob A", "parallel", 30, 1),
            ("blob A", "fan", 36, 5),
            ("blob A", "fan", 600, 2),
            ("Shepp-Logan", "parallel", 24, 1),
            ("Shepp-Logan", "fan", 720, 0.5),
        ],
        "report": [
            ("walnut", "fan", 60, 2),
            ("walnut", "parallel", 32, 3),
            ("walnut", "fan", 144, 0.7),
            ("walnut", "parallel", 200, 6),
            ("pine cone", "fan", 44, 3),
            ("pine cone", "parallel", 100, 1),
            ("Shepp-Logan", "parallel", 28, 0.7),
            ("Shepp-Logan", "fan", 160, 3),
            ("inclusions B", "fan", 52, 1.5),
            ("inclusions B", "parallel", 110, 6),
            ("metal B", "parallel", 80, 1.5),
            ("metal B", "fan", 132, 3),
            ("foam B", "fan", 100, 3),
            ("foam B", "parallel", 48, 0.7),
            ("foam B", "fan", 240, 6),
            ("rock B", "parallel", 36, 1.5),
            ("rock B", "fan", 112, 3),
            ("rock B", "parallel", 150, 0.7),
            ("plume B", "fan", 40, 3),
            ("plume B", "parallel", 72, 0.7),
            ("walnut", "fan", 50, 1, 90),
        ],
        "hard": [
            ("wires B", "parallel", 720, 0.7),
            ("wires B", "fan", 720, 3),
            ("pine cone", "fan", 1200, 1.5),
            ("rock B", "parallel", 720, 3),
            ("foam B", "fan", 800, 12),
            ("walnut", "parallel", 100, 20),
            ("blob B", "fan", 30, 2),
            ("blob B", "parallel", 30, 0.5),
            ("plume B", "parallel", 540, 10),
        ],
    }
    real = {
        "tune": [
            ("HTC ta", "htc2022/htc2022_ta_full.mat", 40),
            ("HTC disc", "htc2022/htc2022_solid_disc_full.mat", 120),
            ("HTC ta", "htc2022/htc2022_ta_full.mat", 90),
            ("HTC disc", "htc2022/htc2022_solid_disc_full.mat", 30),
            *(("pepper", "pepper-low-dose", views, PEPPER) for views in (24, 40)),
            *(("walnut", "walnut-2015/walnut_sinogram.png", views, WALNUT) for views in (24, 40)),
        ],
        "report": [
            ("HTC tb", "htc2022/htc2022_tb_full.mat", 20),
            ("HTC tb", "htc2022/htc2022_tb_full.mat", 120),
            ("quail", quail, 60),
        ],
    }
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the real scans are left out. Set DOUBLEMODEL_DATA.")
    return [simulated(*each) for each in made[half]] + [thinned(*each) for each in real.get(half, ()) if DATA.is_dir()]
