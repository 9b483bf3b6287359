"""Finding the geometry: of the real scans with their metadata withheld, and of the samples in random geometries."""

import argparse
import math
import time
from dataclasses import replace

import numpy as np
from common import DATA, hardware, table
from samples import TUNING
from troubled import FIELD_MM, RAYS, SIZE, SIZE_3D, drawn, make_3d, thin_rays, typed

from napari_doublemodel import Geometry, InputError, ScanOptions, Settings, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.opening import load_scan, open_raw
from napari_doublemodel.scan.geometry import column_mm
from napari_doublemodel.scan.grid import disc
from napari_doublemodel.scan.raw import RawScan

FIND = ScanOptions(find_geometry=True)
# The step, the half-fan and the axis's offset, as far as their owners or opposite rays give them.
REAL = {
    "htc2022/htc2022_ta_full.mat": (0.5, 5.77, -0.2),
    "htc2022/htc2022_tb_full.mat": (0.5, 5.77, -0.2),
    "htc2022/htc2022_solid_disc_full.mat": (0.5, 5.77, -0.2),
    "walnut-2015/walnut_sinogram.png": (3, 10.83, -0.75),
    "quail/QuailChestPhantomALow_ct_project_2d.mat": (0.5, 7.49, -0.35),
    "pepper-low-dose": (3, 5.77, 0),
    "tooth/tooth.h5": (180 / 181, 0, -23.5),
    "cylinder-cone": (4, 8.06, 2.0),
    "molar-cone": (0.2, 8.2, 0.6),
    "wood-neutron/woodsino_0200.tif": (0.576, 0, -4.3),
    "diamond-tiffs": (2, 0, 6.35),
}


def half_fan_deg(geometry):
    return math.degrees(
        math.atan(
            geometry.n_bins / geometry.binning / 2 * column_mm(geometry) / (geometry.source_origin_mm or math.inf)
        )
    )


def step_deg(scan):
    return float(scan.origin["preparation"]["found"]["values"]["angles"].partition(":")[2])


def withheld(raw):
    gone = dict.fromkeys(
        ["angles", "angle_steps_deg", "pitch_mm", "row_pitch_mm", "source_origin_mm", "source_detector_mm", "offset_px"]
    )
    return replace(raw, **gone, data=np.asarray(raw.data[(slice(None),) * len(raw.data.shape)]), whole_views=False)


def real():
    rows = []
    for name, (step, fan_deg, offset_px) in REAL.items():
        raw, began = withheld(open_raw(DATA / name, ScanOptions())), time.perf_counter()
        try:
            scan = finish(load_scan(raw, FIND, Settings()))
        except InputError as error:
            rows.append([name, str(error).split(". ")[0], "", "", f"{time.perf_counter() - began:.1f}"])
            continue
        count, errors = (
            round(np.ptp(scan.geometry.angles_deg) / step_deg(scan)) + 1,
            scan.origin["preparation"]["found"]["errors"],
        )
        found = step_deg(scan) * count, half_fan_deg(scan.geometry), scan.geometry.offset_px
        cells = zip((step * count, fan_deg, offset_px), found, ("angles", "half_fan_deg", "offset_px"), strict=True)
        rows.append(
            [
                name,
                *(f"{true:.4g}; {got:.4g} ± {errors.get(key, math.nan):.2g}" for true, got, key in cells),
                f"{time.perf_counter() - began:.1f}",
            ]
        )
    table(["scan", "arc: true; found", "half-fan", "offset", "s"], rows)


def psnr(scan, truth):
    """Whatever its scale, and mirrored where a parallel beam leaves that open."""
    image, inside = (
        choose_alpha(scan, Settings(target="auto", size=len(truth))).reconstruction,
        disc(len(truth), len(truth) / 2 - 1),
    )
    errors = [np.linalg.lstsq(each[inside, None], truth[inside])[1][0] for each in (image, image[::-1])]
    return 10 * np.log10(truth.max() ** 2 * inside.sum() / min(errors))


def random_geometry(random, size, most_views):
    views, arc = (
        int(random.integers(40, most_views)),
        random.choice([180, 360, 360, random.uniform(150, 450), random.uniform(450, 720)]),
    )
    far = random.choice([0, 1, 1]) * FIELD_MM / 2 / math.tan(math.radians(random.uniform(4, 18)))
    lengths = (2 * FIELD_MM / size, far, 2 * far) if far else (FIELD_MM / size, None, None)
    return Geometry(
        np.arange(views) * arc / views * random.choice([1, -1]), size, *lengths, random.uniform(-0.04, 0.04) * size
    )


def slices(samples, count):
    random, losses, refused, wrong, times = np.random.default_rng(0), [], 0, 0, []
    for seed, sample in enumerate(samples * count):
        geometry, fine = random_geometry(random, SIZE, 240), drawn(sample, seed, RAYS * SIZE)
        counts = random.poisson(random.choice([3000, 20000]) * np.exp(-thin_rays(fine, geometry)).mean(axis=2))
        raw, truth = (
            RawScan("case", counts.astype(np.float32), ordered=True),
            fine.reshape(SIZE, RAYS, SIZE, RAYS).mean(axis=(1, 3)),
        )
        began, arc = time.perf_counter(), abs(geometry.angles_deg[1]) * len(counts)
        try:
            scan = finish(load_scan(raw, FIND, Settings()))
        except InputError as error:
            print(sample.__name__, f"{arc:.0f}°:", error)
            refused += 1
            continue
        times.append(time.perf_counter() - began)
        known = finish(load_scan(raw, typed(geometry, offset_px=geometry.offset_px), Settings()))
        losses.append(psnr(known, truth) - psnr(scan, truth))
        errors = scan.origin["preparation"]["found"]["errors"]
        off = abs(step_deg(scan) * len(counts) - arc) > max(1, 1.5 * errors["angles"])
        off |= abs(half_fan_deg(scan.geometry) - half_fan_deg(geometry)) > max(
            1.5, 1.5 * errors.get("half_fan_deg", 90)
        )
        wrong += off
        if off or losses[-1] > 1:
            print(
                sample.__name__,
                f"{arc:.1f}°, fan {half_fan_deg(geometry):.1f}°, {geometry.offset_px:.2f} px: {losses[-1]:.1f} dB",
                scan.origin["preparation"]["found"]["notes"],
                scan.geometry.offset_px,
            )
    row = [
        len(losses) + refused,
        refused,
        int(np.sum(np.array(losses) <= 1)),
        wrong,
        f"{np.median(times):.1f}; {max(times):.1f}",
    ]
    table(["slices", "cannot tell", "within 1 dB of the true geometry", "confidently wrong", "s: median; most"], [row])


def cones(samples):
    random, rows = np.random.default_rng(1), []
    for seed, sample in enumerate(samples):
        geometry = Geometry(np.arange(72) * 5.0, SIZE_3D, 2 * FIELD_MM / SIZE_3D, 90, 180, random.uniform(-2, 2))
        pose = {
            "central_row": random.uniform(0.25, 0.75) * SIZE_3D,
            "tilt_deg": random.uniform(-3, 3),
            "slant_deg": random.uniform(-10, 10),
        }
        raw, began = (
            RawScan("case", make_3d(sample, seed, ("fan", 72, 10000), geometry, **pose).counts, ordered=True),
            time.perf_counter(),
        )
        try:
            steps = finish(load_scan(raw, FIND.replace(mode="3d"), Settings())).origin["preparation"]
        except InputError as error:
            rows.append([sample.__name__, str(error).split(". ")[0], "", "", ""])
            continue
        values = steps["found"]["values"] | {"tilt_deg": steps["tilt_deg"]}
        cells = [
            f"{true:.1f}; {values.get(key, 'cannot tell')}"
            for true, key in zip(pose.values(), ("central_row", "tilt_deg", "slant_deg"), strict=True)
        ]
        rows.append([sample.__name__, *cells, f"{time.perf_counter() - began:.1f}"])
    table(["cone", "central row: true; found", "tilt", "slant", "s"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="real, slices or cones; by default all")
    parser.add_argument("--tuning", action="store_true", help="the samples that are not kept out of tuning")
    asked = parser.parse_args()
    parts, samples = asked.parts or ["real", "slices", "cones"], TUNING[:12] if asked.tuning else TUNING[12:]
    print(hardware())
    if "real" in parts and DATA.is_dir():
        real()
    if "slices" in parts:
        slices(samples, 36 // len(samples))
    if "cones" in parts:
        cones(samples[:6])
