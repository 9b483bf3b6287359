"""Whether the range of `measure` holds the true porosity, how wide it is, and what a large volume takes.

python benchmarks/porosity.py            slices of the kinds that played no part in tuning
python benchmarks/porosity.py 1024 DIR   a volume of that size, which is simulated in DIR
"""

import itertools
import sys
import time
from pathlib import Path

import numpy as np
from common import hardware, peak_mb, table
from porous import HELD_OUT, case

from napari_doublemodel import InputError, Settings, choose_alpha, measure

VIEWS = (30, 60, 180, 720)
PORES_PX = (3.5, 6, 11)
NOISES = (0.005, 0.01, 0.02)


def rows():
    seeds = itertools.count(5000)
    for kind in HELD_OUT:
        held, errors, widths, dense_widths = [], [], [], []
        for (n_views, scale), seed in zip(itertools.product(VIEWS, PORES_PX), seeds, strict=False):
            scan, truth = case(kind, seed, n_views, scale, np.random.default_rng(seed).choice(NOISES))
            try:
                found = measure(choose_alpha(scan, Settings(target="auto")))["porosity_percent"]
            except InputError:
                held.append(False)
                continue
            held.append(found["low"] <= truth <= found["high"])
            errors.append(abs(found["value"] - truth))
            widths.append(found["high"] - found["low"])
            if n_views >= 180 and scale >= 5:
                dense_widths.append(widths[-1])
        medians = (f"{np.median(each):.1f}" for each in (errors, widths))
        dense = ", ".join(f"{width:.1f}" for width in sorted(dense_widths))
        yield kind.__name__.replace("_", " "), f"{sum(held)} of {len(held)}", *medians, dense


def simulate_rod(size: int, path: Path) -> None:
    """Parallel views of an upright rod with round pores, whose pattern repeats along it."""
    random = np.random.default_rng(0)
    period = 128
    centres = random.uniform(-0.42 * size, 0.42 * size, (size**2 // 150, 2)) @ [1, 1j]
    centres = centres[np.abs(centres) < 0.4 * size]
    heights, radii = random.uniform(0, period, centres.size), random.uniform(3, 7, centres.size)
    views = np.lib.format.open_memmap(path, "w+", np.float32, (size, size, size))
    rod = 2 * np.sqrt(np.maximum(0, (0.43 * size) ** 2 - (np.arange(size) - (size - 1) / 2) ** 2))
    near = np.arange(-8, 9)
    for view, angle in zip(views, np.arange(size) * np.pi / size, strict=True):
        at = (centres * np.exp(-1j * angle)).real + (size - 1) / 2
        columns, lines = at.astype(int)[:, None, None] + near, heights.astype(int)[:, None, None] + near[:, None]
        squares = radii[:, None, None] ** 2 - (columns - at[:, None, None]) ** 2 - (lines - heights[:, None, None]) ** 2
        places = (lines % period * size + columns).ravel()
        pores = np.bincount(places, 2 * np.sqrt(np.maximum(squares, 0)).ravel(), period * size).reshape(period, size)
        view[:] = np.tile(rod - pores, (size // period, 1)) * (2 / size)
        view += 0.005 * random.standard_normal(view.shape, np.float32)


def large(size: int, folder: Path):
    simulate_rod(size, folder / "rod.npy")
    geometry = (
        "--angles",
        f"0:{180 / size}",
        "--pitch",
        0.01,
        "--no-transpose",
        "--mode",
        "3d",
        "--size",
        "full",
        "--target",
        "auto",
    )
    for words in (
        ("volume", folder / "rod.npy", *geometry, "--out", folder / "rod.zarr"),
        ("measure", folder / "rod.zarr", "--out", folder / "measured"),
    ):
        began = time.perf_counter()
        peak = peak_mb(*words)
        yield words[0], f"{time.perf_counter() - began:.0f} s", f"{peak / 1000:.1f} GB"


print(hardware())
if len(sys.argv) > 1:
    table(["command", "time", "memory"], large(int(sys.argv[1]), Path(sys.argv[2])))
else:
    table(["kind", "truth in the range", "median error", "median width", "widths of dense scans, large pores"], rows())
