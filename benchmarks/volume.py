"""Volumes: slices a minute beside svmbir, memory against height, and scaling with Dask workers."""

import itertools
import tempfile
from pathlib import Path

import numpy as np
from common import hardware, peak_mb, seconds, svmbir_recon, table
from distributed import LocalCluster

from napari_doublemodel import Geometry, ScanOptions, Settings
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.warm_up import warm_up
from napari_doublemodel.opening import open_raw
from napari_doublemodel.phantoms.slices import inclusions, simulate, walnut
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.volume.options import VolumeOptions
from napari_doublemodel.volume.reconstruct import fill_volume

# A prime number of views, so that no two of them can share the kernel's lanes.
GEOMETRY = Geometry(np.arange(89) * 180 / 89, 256, 0.2)
ANGLES = f"0:{180 / 89}"


def write_stack(path: Path, slices: int) -> np.ndarray:
    """One object fading into another, with 2 % noise, as [view, row, column]."""
    ends = [simulate(phantom, GEOMETRY, noise=0)[0].sinogram[:, None] for phantom in (walnut, inclusions)]
    share = np.linspace(0, 1, slices, dtype=np.float32)[:, None]
    clean = ends[0] * (1 - share) + ends[1] * share
    stack = clean + 0.02 * np.sqrt(np.mean(clean**2)) * np.random.default_rng(0).standard_normal(
        clean.shape, np.float32
    )
    np.save(path, stack)
    return stack


def rows(folder: Path):
    stack, outputs = write_stack(folder / "64.npy", 64), (folder / f"{k}.zarr" for k in itertools.count())
    options = ScanOptions(angles=ANGLES, pitch_mm=0.2)

    def ours(settings, scheduler=None, part=None):
        raw, extent = open_raw(folder / "64.npy", options), VolumeOptions(scheduler=scheduler, rows=part)
        return finish(fill_volume(raw, options, settings, extent, next(outputs)))

    def peer():
        return svmbir_recon(stack.swapaxes(0, 1), GEOMETRY, make_grid(GEOMETRY), str(folder))

    warm_up()
    given = Settings(alpha=ours(Settings()).alpha)
    peer_s = seconds(peer, 2)
    yield "svmbir, matrix cached", f"{64 * 60 / peer_s:.0f} slices a minute", ""
    for name, settings in (("choosing alpha included", Settings()), ("alpha given", given)):
        ours_s = seconds(lambda settings=settings: ours(settings))
        yield (
            f"ours, {name}",
            f"{64 * 60 / ours_s:.0f} slices a minute",
            f"{peer_s / ours_s:.2f} times svmbir",
        )

    times_s = []
    for workers in (1, 2):
        with LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
            ours(given, cluster.scheduler_address, "0:16")  # the workers import and load the kernels
            times_s.append(seconds(lambda: ours(given, cluster.scheduler_address)))
    yield (
        "two single-threaded workers",
        f"{64 * 60 / times_s[1]:.0f} slices a minute",
        f"{times_s[0] / times_s[1]:.2f} times one",
    )

    write_stack(folder / "640.npy", 640)
    flags = "--angles", ANGLES, "--pitch", 0.2, "--alpha", given.alpha
    few, many = (peak_mb("volume", folder / f"{n}.npy", "--out", next(outputs), *flags) for n in (64, 640))
    yield "peak memory, 64 and 640 slices", f"{few:.0f} and {many:.0f} MB", f"{many / few:.2f}"


if __name__ == "__main__":
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        table(["what", "measured", "ratio"], rows(Path(scratch)))
