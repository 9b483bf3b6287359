"""A zoom against the same part of a solve of the whole object. Arguments pick among slices, cones, speed and walnut."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from common import DATA, hardware, peak_mb, table
from samples import HELD_OUT, TUNING
from troubled import make
from troubles import prepared

from napari_doublemodel import Geometry, ScanOptions, Settings, choose_alpha, open_scan
from napari_doublemodel.base.threads import cores, split
from napari_doublemodel.choose.warm_up import warm_up
from napari_doublemodel.phantoms.slices import inclusions, simulate
from napari_doublemodel.phantoms.spheres import project, seeded_ball
from napari_doublemodel.scan.geometry import column_mm

AUTO = Settings(target="auto")
SAMPLES = TUNING[::3] if "--tuning" in sys.argv else HELD_OUT


def places(image, size):
    """The first row and column of a zoom on the axis, and of one that is centred on the object's rim."""
    solid = image > 0.3 * np.percentile(image, 99)
    y, x = np.nonzero(solid)
    rim = np.argsort(x - y)[-len(x) // 200]
    middle = (len(image) - size) // 2
    return [(middle, middle), tuple(np.clip((y[rim] - size // 2, x[rim] - size // 2), 0, len(image) - size))]


def zoom_settings(whole, top, left, size):
    x, y = (np.array([left, top]) + (size - len(whole.reconstruction)) / 2) * whole.pixel_size_mm
    return Settings(size=size, pixel_size_mm=whole.pixel_size_mm, center=(x, y))


def distances(scan, whole, size):
    """At the whole image's alpha."""
    found = []
    for top, left in places(whole.reconstruction, size):
        zoom = choose_alpha(scan, zoom_settings(whole, top, left, size).replace(alpha=whole.alpha))
        part = whole.reconstruction[top : top + size, left : left + size]
        found.append(f"{np.linalg.norm(zoom.reconstruction - part) / np.linalg.norm(part):.1%}")
    return found


def row_of(name, scan, size):
    whole = choose_alpha(scan, AUTO.replace(size=scan.geometry.shape[1], average_views=False))
    return [name, " x ".join(map(str, scan.geometry.shape)), size, *distances(scan, whole, size)]


def slices():
    real = {
        "HTC 2022 `ta`": ("htc2022/htc2022_ta_full.mat", {}),
        "HTC 2022 `ta`, thinned": ("htc2022/htc2022_ta_full.mat", {"views": 60}),
        "tooth": ("tooth/tooth.h5", {}),
    }
    rows = [row_of(name, open_scan(DATA / path, ScanOptions(**more)), 112) for name, (path, more) in real.items()]
    for number, sample in enumerate(SAMPLES):
        setup = [("fan", 60, 2e4), ("parallel", 400, 5e3), ("fan", 900, 5e3)][number % 3]
        rows.append(row_of(f"{sample.__name__}, {setup[0]}", prepared(make(sample, 300 + number, setup)), 48))
    wide = Geometry(np.arange(90) * 4, 1600, 0.1, 400, 700)
    rows.append(row_of("inclusions, fan", simulate(inclusions, wide, noise=0.01)[0], 256))
    table(["slice", "views x columns", "zoom, px", "on the axis", "at the rim"], rows)


def cones():
    molar = {"angles": "0:0.2", "pitch_mm": 0.7, "source_origin_mm": 250, "source_detector_mm": 364}
    rows = []
    for name, path, options in (
        ("molar, off the central plane", "molar-cone", ScanOptions(**molar, views=120, row=100, mode="3d")),
        ("molar, all views", "molar-cone", ScanOptions(**molar, mode="3d")),
        ("pepper", "pepper-low-dose", ScanOptions(mode="3d", row=110)),
    ):
        rows.append(row_of(name, open_scan(DATA / path, options), 48))
    table(["3D", "views x columns", "zoom, px", "on the axis", "at the rim"], rows)


def speed():
    rows = []
    for beam, geometry in (
        ("parallel", Geometry(np.arange(900) * 0.2, 2048, 0.01)),
        ("fan", Geometry(np.arange(900) * 0.4, 2048, 0.02, 100, 200)),
    ):
        scan = simulate(inclusions, geometry, noise=0.01)[0]
        whole = choose_alpha(scan, AUTO.replace(size=2048, pixel_size_mm=column_mm(geometry)))
        zoom = choose_alpha(scan, zoom_settings(whole, 500, 1100, 400).replace(target="auto"))
        times = [f"{whole.seconds:.0f} s", f"{zoom.seconds:.1f} s", f"1/{whole.seconds / zoom.seconds:.1f}"]
        rows.append([beam, *times, f"{zoom.alpha / whole.alpha:.2f}", *distances(scan, whole, 400)])
    table(
        [
            "900 x 2048, `auto`",
            "whole",
            "400 x 400",
            "ratio",
            "its alpha over the whole's",
            "on the axis",
            "at the rim",
        ],
        rows,
    )


def write_walnut(scan, views, step_deg):
    """A folder in the layout and frame size of the paper's walnut."""
    geometry, ball = Geometry(np.arange(views) * step_deg, 2240, 0.05, 210.66, 553.74, 5), seeded_ball()
    scan.mkdir()

    def write(first, last):
        for view in range(first, last):
            mean = 1500 * np.exp(-3 * project(ball, geometry, 2368, view))
            counts = mean + np.sqrt(mean) * np.random.default_rng(view).standard_normal(mean.shape, np.float32)
            tifffile.imwrite(scan / f"walnut_{view + 1:04}.tif", counts.astype(np.uint16))

    split(write, views, cores())
    (scan / "walnut_.txt").write_text(
        "ProjectName = walnut\nGeometryType = Cone\nDistanceSourceDetector = 553.74\nDistanceSourceOrigin = 210.66\n"
        f"DistanceUnit = mm\nNumberImages = {views}\nAngleFirst = 0\nAngleInterval = {step_deg}\n"
        f"AngleLast = {geometry.angles_deg[-1]}\nPixelSize = 0.050\n"
    )


def walnut():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "walnut")
        write_walnut(folder, 721, 0.5)
        rows = []
        for name, flags in (
            ("256³ at full resolution", ["--size=256", "--center=6,-4", "--rows=800:1056"]),
            ("a third of the whole volume at 450", ["--rows=400:1184"]),
        ):
            began = time.perf_counter()
            peak = peak_mb("volume", folder, "--target=auto", *flags, "--out", Path(scratch, f"{len(rows)}.zarr"))
            rows.append([name, f"{time.perf_counter() - began:.0f} s", f"{peak / 1000:.1f} GB"])
        table(["721 views of 2368 x 2240", "time", "memory"], rows)


if __name__ == "__main__":
    print(hardware())
    warm_up()
    for part in (slices, cones, speed, walnut):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
