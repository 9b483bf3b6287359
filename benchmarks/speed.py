"""The whole choice of alpha beside one reconstruction by each peer, in one run."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import hardware, headline_scan, peak_mb, seconds, svmbir_recon, table
from peers import pyproximal_solve

from napari_doublemodel import Geometry, Settings, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.twins import Twins
from napari_doublemodel.choose.warm_up import warm_up
from napari_doublemodel.phantoms.slices import inclusions, simulate
from napari_doublemodel.projectors import make_projector
from napari_doublemodel.scan.geometry import make_grid


def projection_s(backend, angles_deg) -> float:
    geometry = Geometry(angles_deg, 560, 0.2, 410.66, 553.74)
    projector, image = make_projector(backend, geometry, make_grid(geometry)), np.ones((450, 450), np.float32)
    return seconds(lambda: projector.back(projector.forward([image])), 5)


def iteration_s(scan, size) -> float:
    twins = Twins(scan, Settings(size=size))
    finish(twins.measure(twins.problem.span.start, (0, 12)))
    return seconds(lambda: finish(twins.measure(twins.problem.span.start, (0, 72)))) / 60


def run_mb(scan, size, folder: Path) -> float:
    geometry = scan.geometry
    np.save(folder / "scan.npy", scan.sinogram)
    return peak_mb(
        "run", folder / "scan.npy", "--out", folder / f"run{size}", "--size", size, "--pitch", geometry.pitch_mm,
        "--angles", f"0:{geometry.angles_deg[1]}", "--source-origin", geometry.source_origin_mm,
        "--source-detector", geometry.source_detector_mm,
    )  # fmt: skip


def warm_up_s(cache: Path) -> float:
    command = [sys.executable, "-m", "napari_doublemodel.choose.warm_up"]
    return seconds(lambda: subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": str(cache)}, check=True))


def rows(folder: Path, with_paper_loop: bool):
    scan = headline_scan()
    warm_up()
    ours_s, loop = seconds(lambda: choose_alpha(scan), 3), Loop()
    result = finish(loop.run(scan, Settings()))
    converged = finish(Twins(scan, Settings()).measure(result.alpha, (1e-5, 400))).image
    error = np.linalg.norm(result.reconstruction - converged) / np.linalg.norm(converged)
    yield "the whole choice", f"{ours_s:.2f} s, {len(result.steps)} steps, {error:.2%} from converged", ""

    peer_s, iterations = pyproximal_solve(scan, result.alpha, converged)
    yield (
        "one PyProximal solve on ASTRA",
        f"{peer_s:.1f} s, {iterations} iterations",
        f"ours is 1/{peer_s / ours_s:.1f}",
    )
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
    next(Loop().run(scan, Settings()))
    first_s = time.perf_counter() - began
    yield "first image ready", f"{first_s * 1e3:.0f} ms", f"{first_s / ours_s:.2f} of the choice"
    for target in (0.93, 0.97):
        loop = Loop()
        finish(loop.run(scan, Settings()))
        again_s = finish(loop.run(scan, Settings(target=target))).seconds
        yield f"a new target, {target}", f"{again_s:.2f} s", f"{again_s / ours_s:.2f} of the first run"
    yield "compiling, once", f"{warm_up_s(folder / 'numba') - warm_up_s(folder / 'numba'):.1f} s", ""

    large = simulate(inclusions, Geometry(np.arange(240) * 1.5, 1120, 0.1, 410.66, 553.74), size=1000, noise=0.005)[0]
    yield "peak memory of `run`", f"{run_mb(scan, 450, folder):.0f} MB", ""
    yield "the same at ten times the work", f"{run_mb(large, 1000, folder):.0f} MB", ""
    small_s, large_s = iteration_s(scan, 450), iteration_s(large, 1000)
    yield (
        "an iteration at ten times the work",
        f"{large_s * 1e3:.0f} ms",
        f"{large_s / small_s:.1f} times the headline's",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper-loop", action="store_true", help="also run the paper's loop on ASTRA (slow)")
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        table(["what", "measured", "ratio"], rows(Path(scratch), parser.parse_args().paper_loop))
