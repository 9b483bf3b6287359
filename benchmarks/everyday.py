"""An everyday scan, by fbp and in one pass. Arguments pick among quality, sharpness, speed, memory and large.

The last two write up to 20 GB into the temporary folder, and take most of an hour. Run them alone.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import hardware, peak_mb, rtk_fdk, table

from napari_doublemodel import Geometry, ScanOptions, Settings, reconstruct_volume
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.phantoms.spheres import project, seeded_ball, voxelise
from napari_doublemodel.scan.geometry import select_views

PITCH_MM, COUNTS = 0.1, 4000
# The method was tuned on the seeds below 30.
SEEDS = (31, 32)


def scanner(n_views, n_columns, half_cone_deg, arc_deg=360):
    """It magnifies by two. The half-cone is that of a square detector."""
    distance_mm = n_columns * PITCH_MM / 2 / np.tan(np.deg2rad(half_cone_deg))
    return Geometry(np.arange(n_views) * arc_deg / n_views, n_columns, PITCH_MM, distance_mm / 2, distance_mm)


def options_of(geometry, **more):
    return {
        "angles": f"0:{geometry.angles_deg[1]!r}",
        "pitch_mm": geometry.pitch_mm,
        "source_origin_mm": geometry.source_origin_mm,
        "source_detector_mm": geometry.source_detector_mm,
        **more,
    }


def flags_of(geometry):
    return [word for name, value in options_of(geometry).items() for word in (ScanOptions.extra(name, "flag"), value)]


def porous_ball(seed, count=400):
    """A ball with many small grains and pores."""
    random = np.random.default_rng(seed)
    spheres = [np.array([0, 0, 0, 0.85, 0.02])]
    while len(spheres) < count:
        centre, radius = random.uniform(-0.8, 0.8, 3), random.uniform(0.025, 0.08)
        others = np.array(spheres)[1:]
        if np.linalg.norm(centre) + radius < 0.83 and all(
            np.linalg.norm(others[:, :3] - centre, axis=1) > radius + others[:, 3]
        ):
            spheres.append(np.array([*centre, radius, random.choice([-0.02, 0.02])]))
    return np.array(spheres)


def noisy_views(spheres, geometry, noise, seed):
    """Line integrals [view, row, column], from four rays in each pixel."""
    n = geometry.n_bins
    finer = Geometry(geometry.angles_deg, 2 * n, PITCH_MM / 2, geometry.source_origin_mm, geometry.source_detector_mm)
    views = np.stack(
        [project(spheres, finer, 2 * n, k).reshape(n, 2, n, 2).mean((1, 3)) for k in range(len(geometry.angles_deg))]
    )
    return views + noise * views.max() * np.random.default_rng(seed).standard_normal(views.shape, np.float32)


def volume_of(views, geometry, folder, **settings):
    out = Path(tempfile.mkdtemp(dir=folder)) / "volume.zarr"
    options = ScanOptions(
        **options_of(
            geometry, beam="cone", mode="3d", values="line-integrals", offset_px=0, tilt_deg=0, transpose=False
        )
    )
    reconstruct_volume(views, out, options, Settings(**settings))
    return zarr.open_array(out / "0", mode="r")[:]


def psnr(volume, truth):
    """Within the cylinder that every view sees."""
    y, x = np.ogrid[: truth.shape[1], : truth.shape[2]]
    middle = (truth.shape[1] - 1) / 2
    seen = np.hypot(y - middle, x - middle) < middle
    return 10 * np.log10(truth.max() ** 2 / np.mean((volume - truth)[:, seen] ** 2))


def quality(folder, seeds=SEEDS):
    rows = []
    cases = [
        (144, 360, 0.015),
        (96, 360, 0.005),
        (96, 360, 0.015),
        (96, 360, 0.04),
        (384, 360, 0.005),
        (120, 200, 0.015),
        (48, 360, 0.015),
    ]
    for n_views, arc_deg, noise in cases:
        geometry, scores = scanner(n_views, 96, 6, arc_deg), []
        for seed, spheres in zip(seeds, (porous_ball(seeds[0]), seeded_ball(seed=seeds[1])), strict=True):
            views, truth = noisy_views(spheres, geometry, noise, seed), voxelise(spheres, 96, 96)
            make = partial(volume_of, views, geometry, folder)
            volumes = [make(algorithm="fbp", filter=each) for each in ("ramp", "hann")]
            volumes += [make(algorithm=each, target="auto") for each in ("one-pass", "iterative")]
            scores.append([psnr(volume, truth) for volume in volumes])
        behind = " and ".join(f"{each[3] - each[2]:.1f}" for each in scores)
        rows.append(
            [f"{n_views} views over {arc_deg}°, {noise:.1%} noise", *np.round(np.mean(scores, axis=0), 1), behind]
        )
    table(["96³, PSNR in dB", "fbp, ramp", "fbp, Hann", "one pass", "iterative", "one pass is behind by"], rows)


def sharpness(folder):
    rows = []
    for n_views, arc_deg, half_cone_deg, noise in [
        (720, 360, 5, 0),
        (720, 360, 15, 0),
        (720, 360, 5, 0.015),
        (400, 215, 10, 0.005),
        (120, 360, 5, 0.005),
    ]:
        geometry, spheres = scanner(n_views, 128, half_cone_deg, arc_deg), porous_ball(SEEDS[0])
        views, truth = noisy_views(spheres, geometry, noise, 0), voxelise(spheres, 128, 128)
        scores = []
        for name in ("ramp", "hann"):
            theirs, _ = rtk_fdk(views, geometry, truth.shape, hann=name == "hann")
            scores += [
                psnr(volume_of(views, geometry, folder, algorithm="fbp", filter=name), truth),
                psnr(theirs, truth),
            ]
        rows.append(
            [f"{n_views} views over {arc_deg}°, half-cone {half_cone_deg}°, {noise:.1%} noise", *np.round(scores, 2)]
        )
    table(["128³, PSNR in dB", "ours, ramp", "RTK, ramp", "ours, Hann", "RTK, Hann"], rows)


def write_scan(folder, geometry, n_rows):
    """A folder of 16-bit TIFFs, with an axis that is tilted by 0.3° as a real one is."""
    scan = Path(tempfile.mkdtemp(dir=folder))
    spheres = porous_ball(SEEDS[0]) * [1, 1, 1, 1, 1024 / geometry.n_bins]
    n_pixels = n_rows * geometry.n_bins
    noise = np.random.default_rng(0).standard_normal(2 * n_pixels, np.float32)

    def write(first, last):
        for view in range(first, last):
            counts = COUNTS * np.exp(-project(spheres, geometry, n_rows, view, tilt_deg=0.3))
            start = np.random.default_rng(view).integers(n_pixels)
            counts += np.sqrt(counts) * noise[start : start + n_pixels].reshape(counts.shape)
            tifffile.imwrite(scan / f"view{view:04}.tif", counts.astype(np.uint16))

    split(write, len(geometry.angles_deg), cores())
    return scan


def timed(scan, geometry, *flags):
    """Seconds, and the peak memory in GB."""
    with tempfile.TemporaryDirectory(dir=scan.parent) as out:
        began = time.perf_counter()
        peak = peak_mb("volume", scan, *flags_of(geometry), "--size", "full", *flags, "--out", f"{out}/volume.zarr")
        return time.perf_counter() - began, peak / 1000


WAYS = {"fbp": ("--algorithm", "fbp"), "one pass, TV, auto": ("--algorithm", "one-pass", "--target", "auto")}


def speed(folder):
    geometry, n_timed = scanner(1200, 1024, 8), 16
    few = select_views(geometry, np.arange(n_timed) * 1200 // n_timed)
    peer_s = rtk_fdk(np.ones((n_timed, 384, 1024)), few, (384, 1024, 1024))[1] * 1200 / n_timed
    small = scanner(60, 64, 8)
    timed(write_scan(folder, small, 64), small, *WAYS["one pass, TV, auto"])  # compiles
    scan, rows = write_scan(folder, geometry, 384), []
    for name, flags in WAYS.items():
        took, peak = timed(scan, geometry, *flags)
        rows.append([name, f"{took:.0f}", f"{peer_s / took:.0f}", f"{peak:.1f}"])
    table(["1024 x 1024 x 384 from 1,200 views", "seconds", f"times as fast as RTK's {peer_s:.0f} s", "peak GB"], rows)


def memory(folder):
    """One slab near the top, where it has the most rows. Slabs are made one after another, so more take no more."""
    geometry = scanner(1600, 2048, 15)
    _, peak = timed(write_scan(folder, geometry, 2048), geometry, *WAYS["one pass, TV, auto"], "--rows", "160:280")
    table(["2048³ from 1,600 views, in one pass", "peak GB"], [["half-cone 15°", f"{peak:.1f}"]])


def large(folder):
    geometry = scanner(1600, 1536, 8)
    took, peak = timed(write_scan(folder, geometry, 1536), geometry, *WAYS["one pass, TV, auto"])
    table(["1536³ from 1,600 views", "minutes", "peak GB"], [["one pass, TV, auto", f"{took / 60:.0f}", f"{peak:.1f}"]])


if __name__ == "__main__":
    print(hardware())
    for part in sys.argv[1:] or ["quality", "sharpness", "speed"]:
        with tempfile.TemporaryDirectory() as scratch:
            {each.__name__: each for each in (quality, sharpness, speed, memory, large)}[part](Path(scratch))
