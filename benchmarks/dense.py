"""Scans as laboratories record them. Arguments pick among molar, angles, faithful and zeiss."""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
from common import DATA, hardware, seconds, svmbir_recon, table
from cone import rtk_pair_s
from samples import HELD_OUT
from troubled import make
from troubles import prepared

from napari_doublemodel import Geometry, ScanOptions, Settings, choose_alpha, open_scan, reconstruct_volume
from napari_doublemodel.base.threads import cores
from napari_doublemodel.choose.warm_up import warm_up
from napari_doublemodel.phantoms.slices import inclusions, simulate
from napari_doublemodel.scan.grid import make_grid

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from compound_file import write_compound_file

MOLAR = ScanOptions(angles="0:0.2", pitch_mm=0.7, source_origin_mm=250, source_detector_mm=364)
AUTO = Settings(target="auto")


def distance(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def molar(folder):
    scan, rows, peer_s = open_scan(DATA / "molar-cone", MOLAR), [], rtk_pair_s(cores())
    for name, settings in (("no averaging", AUTO.replace(average_views=False)), ("default", AUTO)):
        began = time.process_time()
        result = choose_alpha(scan, settings)
        rows.append([f"slice, {name}", f"{time.process_time() - began:.1f} core-seconds", f"alpha {result.alpha:.3g}"])
    full = choose_alpha(scan, Settings(alpha=result.alpha, average_views=False)).reconstruction
    rows.append(["its distance from all views", f"{distance(result.reconstruction, full):.1%}", ""])
    cached = partial(svmbir_recon, scan.sinogram[None], scan.geometry, make_grid(scan.geometry), str(folder))
    rows.append(["one svmbir slice, cached", f"{(peer := seconds(cached, 2)):.1f} s", f"{peer / result.seconds:.1f}"])
    # A small volume compiles the kernels.
    reconstruct_volume(DATA / "molar-cone", folder / "warm", MOLAR.replace(views=20), Settings(size=32, alpha=1))
    for views in (120, None):
        said, options = [], MOLAR.replace(views=views)
        job = partial(reconstruct_volume, DATA / "molar-cone", folder / f"{views}.zarr", options, AUTO)
        took_s = seconds(partial(job, on_progress=lambda text, _, said=said: said.append(text)))
        forecast = next(text for text in said if text.startswith("This volume"))
        rows.append([f"volume, {views or 'all'} views", f"{took_s:.0f} s; {took_s / peer_s:.1f} RTK pairs", forecast])
    table(["molar, auto", "measured", ""], rows)


def angles(folder):
    def simulated(views, arc_deg):
        return simulate(inclusions, Geometry(np.arange(views) * arc_deg / views, 560, 0.15), noise=0.005)[0]

    def real(**options):
        return open_scan(DATA / "htc2022/htc2022_ta_full.mat", ScanOptions(**options))

    groups = {
        "headline": [real(views=120), real(views=119), real(views=120, skip_views="360:721")],
        "simulated, parallel": [simulated(120, 360), simulated(119, 360), simulated(120, 180)],
    }
    rows = []
    for name, scans in groups.items():
        times_s = np.min([[seconds(partial(choose_alpha, scan)) for scan in scans] for _ in range(3)], axis=0)
        rows.append([name, f"{times_s[0]:.2f} s", *(f"{each / times_s[0]:.2f} times" for each in times_s[1:])])
    table(["scan", "120 views", "119 views", "120 over a half turn"], rows)


def faithful(folder):
    """Averaged against all views at one alpha, on samples that played no part in the rule for the step."""
    rows = []
    for regularizer, share in (("tv", 1), ("tv", 0.25), ("tikhonov", 1)):
        measured = []
        for k, sample in enumerate(HELD_OUT):
            scan = prepared(make(sample, 100, (("fan", 1100, 5000), ("parallel", 900, 100000))[k % 2]))
            alpha = share * choose_alpha(scan, AUTO.replace(regularizer=regularizer)).alpha
            quick, full = (
                choose_alpha(scan, Settings(regularizer=regularizer, alpha=alpha, average_views=each))
                for each in (True, False)
            )
            measured += [distance(quick.reconstruction, full.reconstruction)] * bool(quick.notes)
        apart = f"{np.median(measured):.1%}", f"{max(measured):.1%}"
        rows.append([regularizer, f"{share:g}", f"{len(measured)} of {len(HELD_OUT)}", *apart])
    table(["regularizer", "alpha / auto's", "averaged", "median distance", "largest"], rows)


def zeiss(folder):
    """One slice from 1,601 views of 2048 x 2048, in one file and in TIFFs. It needs 14 GB of disk."""
    geometry = Geometry(np.arange(1601) * 0.225 - 180, 2048, 0.02, 50, 100)
    clean = simulate(inclusions, geometry, noise=0)[0].sinogram
    rows, noise = (
        np.uint16(20000 * np.exp(-clean / clean.max())),
        np.random.default_rng(0).integers(0, 300, (4096, 2048), np.uint16),
    )

    def views():
        return (row + noise[k * 7 % 2048 :][:2048] for k, row in enumerate(rows))

    def streams():
        for name, value in {"NoOfImages": 1601, "ImageHeight": 2048, "ImageWidth": 2048, "DataType": 5}.items():
            yield f"ImageInfo/{name}", np.int32(value).tobytes()
        for name, value in {
            "Angles": geometry.angles_deg,
            "PixelSize": 10,
            "StoRADistance": -50,
            "DtoRADistance": 50,
        }.items():
            yield f"ImageInfo/{name}", np.float32(value).tobytes()
        for k, view in enumerate(views()):
            yield f"ImageData{k // 100 + 1}/Image{k + 1}", view.tobytes()

    write_compound_file(folder / "a.txrm", streams(), version=4)
    ours_s = seconds(partial(open_scan, folder / "a.txrm", ScanOptions(reverse=False)), 2)
    (folder / "a.txrm").unlink()
    for k, view in enumerate(views()):
        tifffile.imwrite(folder / f"a_{k:04}.tif", view)
    options = ScanOptions(angles="-180:0.225", pitch_mm=0.02, source_origin_mm=50, source_detector_mm=100)
    peer_s = seconds(partial(open_scan, folder, options), 2)
    table(["opening one slice", "TIFFs", "ratio"], [[f"{ours_s:.1f} s", f"{peer_s:.1f} s", f"{ours_s / peer_s:.2f}"]])


if __name__ == "__main__":
    print(hardware())
    warm_up()
    for part in (molar, angles, faithful, zeiss):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
