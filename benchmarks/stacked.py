"""A stacked scan against its true volume, and what joining takes beside the parts.

The logged heights are 2 voxels off for each step, and the true step is no whole number of voxels.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from common import hardware, peak_mb, table

from napari_doublemodel import Geometry, Settings, reconstruct_volume
from napari_doublemodel.phantoms.spheres import project, voxelise
from napari_doublemodel.volume.store import Store

SIZE, ROWS, N_VIEWS, STEP_PX = 192, 128, 240, 92.37
LOG = (
    "Filename Prefix=rod~{:02}\nNumber Of Files=240\nObject to Source (mm)=200\nCamera to Source (mm)=400\n"
    "Image Pixel Size (um)=500\nRotation Step (deg)=1.5\nScanning position={} mm\nNumber of connected scans={}\n"
)


def simulate(folder: Path, n_parts: int) -> np.ndarray:
    """The spheres, with z counted from the middle of the middle part. They are alike at every height."""
    random = np.random.default_rng(2026)
    reach = (n_parts * STEP_PX + ROWS) / SIZE
    body = [(0, 0, z, 0.8, 0.001) for z in np.arange(-reach - 1, reach + 1, 0.13)]
    count = round(350 * reach)
    places = np.sqrt(random.random(count)) * 0.6 * np.exp(2j * np.pi * random.random(count))
    small = places.real, places.imag, np.linspace(-reach, reach, count), random.uniform(0.03, 0.07, count)
    spheres = np.vstack([body, np.column_stack([*small, random.choice([-0.005, 0.008], count)])])
    folder.mkdir()
    for part in range(n_parts):
        own = spheres - [0, 0, (part - n_parts // 2) * STEP_PX / (SIZE / 2), 0, 0]
        own = own[np.abs(own[:, 2]) < own[:, 3] + 0.9]
        geometry = Geometry(np.arange(N_VIEWS) * 1.5, SIZE, 1, 200, 400, random.uniform(-2, 2))
        for view in range(N_VIEWS):
            counts = random.poisson(20000 * np.exp(-project(own, geometry, ROWS, view)))
            tifffile.imwrite(folder / f"rod~{part:02}{view:08}.tif", counts.astype(np.uint16))
        (folder / f"rod~{part:02}.log").write_text(LOG.format(part, part * (STEP_PX + 2) / 2, n_parts))
    return spheres


def reconstructed(folder: Path, out: Path, algorithm: str) -> tuple[Store, float, float]:
    """Also the seconds of the parts and of the joining."""
    began = last_part = time.perf_counter()

    def note(text, _):
        nonlocal last_part
        last_part = time.perf_counter() if text.startswith("Part") else last_part

    reconstruct_volume(folder, out, settings=Settings(algorithm=algorithm, target="auto"), on_progress=note)
    return Store(out), last_part - began, time.perf_counter() - last_part


def rows(scratch: Path):
    spheres = simulate(scratch / "three", 3)
    for algorithm in ("fbp", "one-pass", "iterative"):
        store, parts_s, joining_s = reconstructed(scratch / "three", scratch / f"{algorithm}.zarr", algorithm)
        volume = store.array()[:]
        errors = np.square(volume - voxelise(spheres, SIZE, len(volume)))[:, 40:-40, 40:-40].mean(axis=(1, 2))
        steps = (np.arange(len(volume)) - (len(volume) - 1) / 2) / STEP_PX
        overlaps, middles = (np.abs(np.abs(steps)[:, None] - at).min(axis=1) < 0.15 for at in ([0.5], [0, 1]))
        found_px = np.diff(np.array(store.record().joined.origins_mm), axis=0) * 2 - [STEP_PX, 0, 0]
        gain_db = 10 * np.log10(errors[middles].mean() / errors[overlaps].mean())
        yield algorithm, f"{gain_db:+.2f} dB", f"{np.abs(found_px).max():.2f}", f"{joining_s:.1f} s of {parts_s:.0f} s"


def memory(scratch: Path):
    simulate(scratch / "six", 6)
    store, *_ = reconstructed(scratch / "six", scratch / "six.zarr", "fbp")
    for count in (2, 6):
        parts = [store.work / f"parts/{number}.zarr" for number in range(count)]
        yield count, f"{peak_mb('join', *parts, '--out', scratch / 'joined.zarr'):.0f} MB"
        shutil.rmtree(scratch / "joined.zarr")


print(hardware())
with tempfile.TemporaryDirectory() as name:
    table(["algorithm", "overlaps against middles", "worst shift, in voxels", "joining"], rows(Path(name)))
    table(["parts", "memory of join"], memory(Path(name)))
