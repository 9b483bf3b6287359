"""The whole choice of alpha beside one reconstruction by each peer, in one run."""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import DATA, hardware, headline_scan, peak_mb, seconds, svmbir_recon, table
from peers import pyproximal_solve

from napari_doublemodel import Geometry, Settings, choose_alpha, load_run, open_scan
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.records import Preview
from napari_doublemodel.choose.twins import Precision
from napari_doublemodel.choose.warm_up import warm_up
from napari_doublemodel.phantoms.slices import rock, simulate
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.grid import make_grid


def projection_s(backend, angles_deg) -> float:
    geometry = Geometry(angles_deg, 560, 0.2, 410.66, 553.74)
    projector, image = make_projector(backend, geometry, make_grid(geometry)), np.ones((450, 450), np.float32)
    return seconds(lambda: projector.back(projector.forward([image])), 5)


def run_mb(scan, size, folder: Path) -> float:
    geometry = scan.geometry
    np.save(folder / "scan.npy", scan.sinogram)
    return peak_mb(
        "run",
        folder / "scan.npy",
        "--out",
        folder / f"run{size}",
        "--size",
        size,
        "--pitch",
        geometry.pitch_mm,
        "--angles",
        f"0:{geometry.angles_deg[1]}",
        "--source-origin",
        geometry.source_origin_mm,
        "--source-detector",
        geometry.source_detector_mm,
    )


def synchrotron(folder: Path):
    """One full-size slice, from the command line."""
    scan = simulate(rock, Geometry(np.arange(900) * 0.2, 2048, 0.001), size=2048, noise=0.02)[0]
    np.save(folder / "large.npy", scan.sinogram)
    flags = "run", folder / "large.npy", "--angles", "0:0.2", "--pitch", 0.001, "--size", 2048, "--target", "auto"
    began = time.perf_counter()
    peak = peak_mb(*flags, "--out", folder / "large")
    yield "2048 columns and grid, 900 views, `auto`", f"{time.perf_counter() - began:.0f} s, {peak:.0f} MB", ""
    settings = Settings(size=2048, alpha=load_run(folder / "large").alpha)
    yield "the same, both twins at a given alpha", f"{choose_alpha(scan, settings).seconds:.0f} s", ""


def rows(folder: Path, with_paper_loop: bool, with_synchrotron: bool):
    scan = headline_scan()
    warm_up()
    ours_s, loop = seconds(lambda: choose_alpha(scan), 3), Loop()
    result = finish(loop.run(scan, Settings()))
    converged = finish(IterativeTwins(scan, Settings()).measure(result.alpha, Precision(1e-5, 400))).image
    error = np.linalg.norm(result.reconstruction - converged) / np.linalg.norm(converged)
    yield "the whole choice", f"{ours_s:.2f} s, {len(result.steps)} steps, {error:.2%} from converged", ""

    peer_s, iterations = pyproximal_solve(scan, result.alpha, converged)
    yield (
        "one PyProximal solve on ASTRA",
        f"{peer_s:.1f} s, {iterations} iterations",
        f"ours is 1/{peer_s / ours_s:.1f}",
    )
    others = {"the same with `auto`": (scan, "auto")}
    if DATA.is_dir():
        others["all 720 views, `auto`"] = open_scan(DATA / "htc2022/htc2022_ta_full.mat"), "auto"
        others["the 60° arc, default target"] = open_scan(DATA / "htc2022-limited/htc2022_ta_sparse_example.mat"), None
    for name, (other, target) in others.items():
        took_s = seconds(partial(choose_alpha, other, Settings(target=target)), 3)
        yield name, f"{took_s:.2f} s", f"1/{peer_s / took_s:.1f} of that solve"
    grid = make_grid(scan.geometry)
    for state, repeats in (("not cached", 1), ("cached", 3)):
        peer_s = seconds(lambda: svmbir_recon(scan.sinogram[None], scan.geometry, grid, str(folder)), repeats)
        yield (
            f"one svmbir reconstruction, matrix {state}",
            f"{peer_s:.1f} s",
            f"ours is 1/{peer_s / ours_s:.1f}",
        )
    if with_paper_loop:
        paper = choose_alpha(scan, Settings(controller="paper", backend="astra"))
        yield (
            "the paper's loop on ASTRA",
            f"{paper.seconds:.0f} s, {len(paper.steps)} steps",
            f"ours is 1/{paper.seconds / ours_s:.0f}",
        )

    anywhere = np.random.default_rng(0).uniform(0, 360, 120)
    for name, angles in (
        ("full turn", np.arange(120) * 3),
        ("half turn", np.arange(120) * 1.5),
        ("arbitrary angles", anywhere),
    ):
        numba_s, astra_s = projection_s("numba", angles), projection_s("astra", angles)
        yield (
            f"forward plus back, one core, {name}",
            f"{numba_s * 1e3:.0f} ms",
            f"{astra_s / numba_s:.1f} times ASTRA's speed",
        )

    began = time.perf_counter()
    next(event for event in Loop().run(scan, Settings()) if isinstance(event, Preview))
    first_s = time.perf_counter() - began
    yield "first image ready", f"{first_s * 1e3:.0f} ms", f"{first_s / ours_s:.2f} of the choice"
    for target in (0.93, 0.97):
        loop = Loop()
        finish(loop.run(scan, Settings()))
        again_s = finish(loop.run(scan, Settings(target=target))).seconds
        yield f"a new target, {target}", f"{again_s:.2f} s", f"{again_s / ours_s:.2f} of the first run"
    yield "peak memory of `run`", f"{run_mb(scan, 450, folder):.0f} MB", ""
    if with_synchrotron:
        yield from synchrotron(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper-loop", action="store_true", help="also run the paper's loop on ASTRA (slow)")
    parser.add_argument("--synchrotron", action="store_true", help="also run a slice of 2048 x 2048 (slow)")
    asked = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        table(["what", "measured", "ratio"], rows(Path(scratch), asked.paper_loop, asked.synchrotron))
