"""Scans with a known answer. Constants are set on the `tune` half, and reported on the other."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from common import DATA
from skimage.data import shepp_logan_phantom
from skimage.transform import resize

from napari_doublemodel import Geometry, Scan, open_scan
from napari_doublemodel.phantoms.slices import inclusions, pine_cone, simulate, walnut
from napari_doublemodel.scan.geometry import make_grid, some_views
from napari_doublemodel.solve.fbp import fbp

SIZE = 160
REAL_SIZE = 256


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


PHANTOMS = {
    "walnut": walnut,
    "pine cone": pine_cone,
    "Shepp-Logan": shepp_logan,
    "inclusions A": partial(inclusions, seed=1),
    "inclusions B": partial(inclusions, seed=2),
    "metal A": partial(metal, seed=3),
    "metal B": partial(metal, seed=4),
}


def simulated(phantom, beam, views, noise_percent, arc_deg=None) -> Case:
    angles_deg = np.arange(views) * (arc_deg or (360 if beam == "fan" else 180)) / views
    geometry = Geometry(angles_deg, 200, 0.5, 200, 400) if beam == "fan" else Geometry(angles_deg, 200, 0.25)
    name = f"{phantom}, {beam}, {views} views, {noise_percent} %" + (f", {arc_deg}° arc" if arc_deg else "")
    make = partial(simulate, PHANTOMS[phantom], geometry, size=SIZE, noise=noise_percent / 100, seed=views)
    return Case(name, make, arc_deg is None)


def thinned(name, file, views) -> Case:
    def make():
        full = open_scan(DATA / file)
        kept = np.arange(len(full.sinogram)) % (len(full.sinogram) // views) == 0
        fine = fbp(full.sinogram[~kept], some_views(full.geometry, ~kept), make_grid(full.geometry, 2 * REAL_SIZE))
        reference = fine.reshape(REAL_SIZE, 2, REAL_SIZE, 2).mean(axis=(1, 3))
        return Scan(full.sinogram[kept], some_views(full.geometry, kept)), reference

    return Case(f"{name} (real), {views} views", make)


def cases(half: str) -> list[Case]:
    quail = "quail/QuailChestPhantomALow_ct_project_2d.mat"
    made = {
        "tune": [
            ("walnut", "fan", 20, 1), ("walnut", "parallel", 90, 4), ("walnut", "fan", 360, 8),
            ("pine cone", "parallel", 30, 0.5), ("pine cone", "fan", 120, 2), ("Shepp-Logan", "fan", 60, 8),
            ("Shepp-Logan", "parallel", 180, 1), ("inclusions A", "parallel", 20, 4),
            ("inclusions A", "fan", 180, 0.5), ("metal A", "fan", 60, 2), ("inclusions A", "parallel", 45, 2, 90),
            ("walnut", "parallel", 60, 0.5), ("walnut", "fan", 180, 1), ("walnut", "parallel", 45, 1),
            ("walnut", "fan", 36, 4), ("pine cone", "fan", 72, 1), ("pine cone", "parallel", 180, 4),
            ("Shepp-Logan", "fan", 36, 2), ("Shepp-Logan", "parallel", 72, 0.5), ("inclusions A", "fan", 24, 1),
            ("inclusions A", "parallel", 60, 0.5), ("metal A", "parallel", 120, 0.5), ("metal A", "fan", 30, 1),
            ("metal A", "parallel", 45, 4),
        ],
        "report": [
            ("walnut", "parallel", 30, 2), ("walnut", "fan", 120, 0.5), ("walnut", "fan", 60, 8),
            ("pine cone", "fan", 40, 4), ("pine cone", "parallel", 360, 8), ("Shepp-Logan", "parallel", 20, 0.5),
            ("Shepp-Logan", "fan", 180, 4), ("inclusions B", "fan", 40, 1),
            ("inclusions B", "parallel", 120, 8), ("metal B", "parallel", 90, 1), ("walnut", "fan", 45, 1, 90),
            ("walnut", "fan", 24, 0.5), ("walnut", "parallel", 72, 2), ("walnut", "fan", 240, 4),
            ("pine cone", "fan", 60, 0.5), ("pine cone", "parallel", 48, 2), ("Shepp-Logan", "fan", 100, 1),
            ("Shepp-Logan", "parallel", 40, 4), ("inclusions B", "parallel", 32, 0.5), ("inclusions B", "fan", 80, 2),
            ("metal B", "fan", 48, 0.5), ("metal B", "fan", 120, 4), ("metal B", "parallel", 24, 2),
        ],
    }  # fmt: skip
    real = {
        "tune": [
            ("HTC ta", "htc2022/htc2022_ta_full.mat", 40),
            ("HTC disc", "htc2022/htc2022_solid_disc_full.mat", 120),
        ],
        "report": [
            ("HTC tb", "htc2022/htc2022_tb_full.mat", 20),
            ("HTC tb", "htc2022/htc2022_tb_full.mat", 120),
            ("quail", quail, 60),
        ],
    }
    if not DATA.is_dir():
        print(f"{DATA} is absent, so the real scans are left out. Set DOUBLEMODEL_DATA.")
    return [simulated(*each) for each in made[half]] + [thinned(*each) for each in real[half] if DATA.is_dir()]
