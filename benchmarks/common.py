"""What the benchmarks share: the real scans, the hardware line and svmbir's conventions."""

import contextlib
import os
import platform
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np
import psutil
from llvmlite import binding

# Most laptops have no AVX-512. Numba reads this when it is imported, here and in every command that is started.
NARROWED = "DOUBLEMODEL_AVX512" not in os.environ and binding.get_host_cpu_features().get("avx512f")
if NARROWED:
    os.environ.update(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="")
assert "numba" not in sys.modules

from napari_doublemodel import Geometry, Scan, ScanOptions, open_scan
from napari_doublemodel.base.threads import cores
from napari_doublemodel.phantoms.slices import inclusions, simulate
from napari_doublemodel.scan.geometry import column_positions_mm, magnification

DATA = Path(os.environ.get("DOUBLEMODEL_DATA", "../shared/data"))


def hardware() -> str:
    name, info = platform.processor(), Path("/proc/cpuinfo")
    if info.exists():
        name = next((line.split(":")[1] for line in info.read_text().splitlines() if "model name" in line), name)
    name = name.strip() + " with AVX-512 turned off" * bool(NARROWED)
    return f"{name}, {cores()} cores, {platform.system()}, Python {platform.python_version()}"


def table(header, rows) -> None:
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def svmbir_recon(sinograms, geometry, grid, cache: str):
    """svmbir with its automatic prior, on [slice, view, column], in our orientation and units."""
    import svmbir

    zoom = magnification(geometry)
    at_mm = column_positions_mm(geometry) * zoom
    pitch_mm = at_mm[1] - at_mm[0]
    fan = {"geometry": "fan-flat", "dist_source_detector": geometry.source_detector_mm, "magnification": zoom}
    return svmbir.recon(
        np.ascontiguousarray(np.swapaxes(sinograms, 0, 1)),
        -np.deg2rad(geometry.angles_deg) + (np.pi if geometry.beam == "fan" else -np.pi) / 2,
        num_rows=grid.size,
        num_cols=grid.size,
        delta_channel=pitch_mm,
        delta_pixel=grid.pixel_mm,
        center_offset=-at_mm.mean() / pitch_mm,
        num_threads=cores(),
        svmbir_lib_path=cache,
        verbose=0,
        **(fan if geometry.beam == "fan" else {}),
    )


def headline_scan() -> Scan:
    """HTC 2022 ta with 120 views, or a simulated scan of that shape where the data is absent."""
    if (path := DATA / "htc2022/htc2022_ta_full.mat").exists():
        return open_scan(path, ScanOptions(views=120))
    print(f"{path} is absent, so the headline scan is simulated.")
    return simulate(inclusions, Geometry(np.arange(120) * 3, 560, 0.2, 410.66, 553.74), noise=0.005)[0]


def seconds(call, repeats: int = 1) -> float:
    return min(timeit.repeat(call, number=1, repeat=repeats))


def peak_mb(*arguments) -> float:
    """The peak resident memory of a `doublemodel` command."""
    process = subprocess.Popen(
        [sys.executable, "-m", "napari_doublemodel", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    watched, peak = psutil.Process(process.pid), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, watched.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise RuntimeError(f"doublemodel {arguments} ended with status {process.returncode}")
    return peak / 1e6


def rtk_fdk(views, geometry, shape, *, hann: bool = False):
    """RTK's FDK of line integrals [view, row, column], as [z, y, x] in our orientation, and the seconds that it took.

    The voxels are as wide as the columns. A short scan gets RTK's own Parker weights.
    """
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(cores())
    orbit, kind = RTK.ThreeDCircularProjectionGeometry.New(), itk.Image[itk.F, 3]
    for angle in geometry.angles_deg:
        orbit.AddProjection(geometry.source_origin_mm, geometry.source_detector_mm, angle)

    def image(values, spacing):
        made = itk.image_from_array(np.ascontiguousarray(values, np.float32))
        made.SetSpacing([spacing] * 3)
        made.SetOrigin([-(length - 1) / 2 * spacing for length in values.shape[::-1]])
        return made

    parker = RTK.ParkerShortScanImageFilter[kind].New()
    parker.SetInput(image(views, geometry.pitch_mm))
    parker.SetGeometry(orbit)
    fdk = RTK.FDKConeBeamReconstructionFilter[kind].New()
    fdk.SetInput(0, image(np.zeros((shape[1], shape[0], shape[2])), geometry.pitch_mm / magnification(geometry)))
    fdk.SetInput(1, parker.GetOutput())
    fdk.SetGeometry(orbit)
    fdk.GetRampFilter().SetHannCutFrequency(float(hann))
    took = seconds(fdk.Update)
    return itk.array_from_image(fdk.GetOutput()).swapaxes(0, 1), took
