"""Cone beam in 3D, beside RTK: speed, memory and quality. Arguments pick among pair, pepper, tall and spheres."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr
from common import DATA, hardware, peak_mb, seconds, table

from napari_doublemodel import Geometry, ScanOptions, Settings, reconstruct_volume
from napari_doublemodel.base.threads import cores
from napari_doublemodel.phantoms.spheres import project, seeded_ball
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.grid import SlabExtent, SlabGrid, make_grid

PEPPER, ROWS = Geometry(np.arange(120) * 3.0, 280, 0.4, 410.66, 553.74), 296
PEPPER_FLAGS = "--angles", "0:3", "--pitch", 0.4, "--source-origin", 410.66, "--source-detector", 553.74


def rtk_pair_s(threads):
    """Joseph forward and voxel-driven back projection, RTK's quickest pair on the CPU."""
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    orbit, kind, voxel = RTK.ThreeDCircularProjectionGeometry.New(), itk.Image[itk.F, 3], column_mm(PEPPER)
    for angle in PEPPER.angles_deg:
        orbit.AddProjection(PEPPER.source_origin_mm, PEPPER.source_detector_mm, angle)

    def image(shape, spacing, fill):
        made = itk.image_from_array(np.full(shape, fill, np.float32))
        made.SetSpacing([spacing] * 3)
        made.SetOrigin([-(length - 1) / 2 * spacing for length in shape[::-1]])
        return made

    def pair():
        forward, back = (
            RTK.JosephForwardProjectionImageFilter[kind, kind].New(),
            RTK.BackProjectionImageFilter[kind, kind].New(),
        )
        forward.SetInput(0, image((120, ROWS, 280), PEPPER.pitch_mm, 0))
        forward.SetInput(1, image((280, ROWS, 280), voxel, 1))
        back.SetInput(0, image((280, ROWS, 280), voxel, 0))
        back.SetInput(1, forward.GetOutput())
        for step in (forward, back):
            step.SetGeometry(orbit)
        began = time.perf_counter()
        forward.Update()
        back.Update()
        return time.perf_counter() - began

    return pair()


def pair(folder):
    grid, rows = make_grid(PEPPER), range(ROWS)
    grid = SlabGrid(grid.size, grid.pixel_mm, SlabExtent(rows, rows, rows, 147.5, 147.5 * 0.4 / 553.74))
    projector, volume = make_projector("numba", PEPPER, grid), np.ones(grid.shape, np.float32)
    ours, theirs = seconds(lambda: projector.back(projector.forward([volume])), 4), rtk_pair_s(1)
    table(
        ["one core", "RTK (s)", "ours (s)", "ratio"],
        [["projection pair", f"{theirs:.1f}", f"{ours:.2f}", f"{theirs / ours:.0f}"]],
    )


def pepper(folder):
    source, peer_s, rows = DATA / "pepper-low-dose", rtk_pair_s(cores()), []
    for name, flags in (("default target", ()), ("auto", ("--target", "auto"))):
        began = time.perf_counter()
        peak = peak_mb("volume", source, *PEPPER_FLAGS, *flags, "--out", folder / f"{name}.zarr")
        took = time.perf_counter() - began
        rows.append([name, f"{took:.0f}", f"{took / peer_s:.1f}", f"{peak:.0f}"])
    table(["pepper", "seconds", f"RTK pairs of {peer_s:.1f} s", "peak MB"], rows)


def tall(folder):
    """Ten peppers on top of each other. The source moves away too, or the cone would be 47 degrees wide."""
    views = np.stack([tifffile.imread(path) for path in sorted((DATA / "pepper-low-dose").glob("*.tif"))])
    np.save(folder / "tall.npy", np.tile(views, (1, 10, 1)))
    far = "--source-origin", 4106.6, "--source-detector", 5537.4, "--beam", "cone"
    flags = *PEPPER_FLAGS, *far, "--target", "auto", "--row", 1627, "--out", folder / "tall.zarr"
    table(["ten times the height: peak MB"], [[f"{peak_mb('volume', folder / 'tall.npy', *flags):.0f}"]])


def truth_of(spheres, size):
    axis, fine = (np.arange(3 * size) + 0.5) / (1.5 * size) - 1, np.zeros((3 * size,) * 3, np.float32)
    for x, y, z, radius, value in spheres:
        near = np.abs(axis - z) < radius
        fine[near] += value * (
            (axis - x) ** 2 + (axis[:, None] + y) ** 2 < radius**2 - (axis[near, None, None] - z) ** 2
        )
    return fine.reshape(size, 3, size, 3, size, 3).mean(axis=(1, 3, 5))


def spheres(folder):
    """70 spheres in 80 cubed, 36 views, 3 % noise, a half-cone of 10 degrees; four rays in each pixel."""
    far, rows = 40 / np.tan(np.deg2rad(10)), []
    fine = Geometry(np.arange(36) * 10.0, 160, 1.0, far, 2 * far)
    options = ScanOptions(beam="cone", angles="0:10", pitch_mm=2, source_origin_mm=far, source_detector_mm=2 * far)
    for seed, tilt_deg in ((0, 0), (1, 0), (2, 0), (0, 2.5), (1, 2.5), (2, -2.5)):
        ball = seeded_ball(seed=seed)
        truth = truth_of(ball, 80)
        views = np.reshape([project(ball, fine, 160, view, tilt_deg) for view in range(36)], (36, 80, 2, 80, 2)).mean(
            axis=(2, 4)
        )
        views += 0.03 * np.sqrt(np.mean(views**2)) * np.random.default_rng(seed).standard_normal(views.shape)
        np.save(folder / "spheres.npy", views)

        def solve(name, truth=truth, case=f"{seed}-{tilt_deg}", **settings):
            done = reconstruct_volume(
                folder / "spheres.npy", folder / f"{case}-{name}.zarr", options, Settings(**settings)
            )
            group = zarr.open_group(done.path, mode="r")
            psnr = 10 * np.log10(truth.max() ** 2 / np.mean((group["0"][:] - truth) ** 2))
            return psnr, done.alpha, group.attrs["doublemodel"]["preparation"]["tilt_deg"]

        (auto, alpha, found_deg), default = solve("auto", target="auto"), solve("default")[0]
        ladder = {k: solve(k, alpha=alpha * 2 ** (k / 2))[0] for k in (-2, -1, 1, 2)} | {0: auto}
        best = max(ladder, key=ladder.get)
        rows.append(
            [
                seed,
                tilt_deg,
                found_deg,
                f"{default:.1f}",
                f"{auto:.1f}",
                f"{ladder[best]:.1f}",
                f"{2 ** (best / 2):.1f}",
            ]
        )
    table(["spheres", "tilt", "found", "default (dB)", "auto (dB)", "best (dB)", "best alpha / auto's"], rows)


if __name__ == "__main__":
    print(hardware())
    for part in (pair, pepper, tall, spheres):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
