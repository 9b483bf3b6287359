"""Imperfect scans: is a sound one left alone, is a trouble named, and does its remedy mend it?

By default it runs on the samples that are kept out of tuning.
"""

import argparse
import sys
import time
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
from cases import PEPPER, WALNUT
from common import DATA, hardware, headline_scan, table
from PIL import Image
from samples import HELD_OUT, HELD_OUT_SOLIDS, HELD_OUT_WALLS, TUNING
from scipy.ndimage import binary_erosion, binary_fill_holes, fourier_shift
from skimage.filters import threshold_otsu
from skimage.registration import phase_cross_correlation
from skimage.transform import resize
from troubled import CODES, FIELD_MM, SETUPS, SIZE_3D, STRENGTHS, make, make_3d

from napari_doublemodel import Geometry, InputError, ScanOptions, Settings, choose_alpha, open_scan
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.opening import load_scan, open_raw
from napari_doublemodel.prepare import decide, row
from napari_doublemodel.scan.raw import RawScan

REAL = {
    "htc2022/htc2022_ta_full.mat": ScanOptions(),
    "htc2022/htc2022_tb_full.mat": ScanOptions(),
    "quail/QuailChestPhantomALow_ct_project_2d.mat": ScanOptions(),
    "tooth/tooth.h5": ScanOptions(),
    "diamond-mapping/mm.nxs": ScanOptions(),
    "wood-neutron/woodsino_0200.tif": ScanOptions(angles="0:0.576"),
    "walnut-2015/walnut_sinogram.png": WALNUT,
    "pepper-low-dose": PEPPER,
}


CHAINS = [
    ("rings", "cupping"),
    ("rotation", "rings", "air-level"),
    ("dark view", "axis-offset"),
    ("border", "zingers", "rings"),
    ("misaligned-views", "rotation"),
    ("blank views", "cupping", "zingers"),
    ("angles", "rings"),
    ("slip", "air-level"),
    ("distance", "stuck views"),
    ("dying pixel", "misaligned-views", "wide ring"),
]


def settings_for(case, words=()):
    return Settings(target="auto", size=len(case.scored)).with_flags(words)


def prepared(case, words=()):
    return finish(load_scan(RawScan("case", case.counts), case.options.with_flags(words), settings_for(case)))


def image_of(scan, case, words=()):
    """On the truth's grid, whatever width the detector was found to see."""
    if "--findings" in sys.argv:
        return None
    size, pixel_mm = len(case.scored), 51.2 / len(case.scored)
    if scan.slab is None and scan.geometry.source_detector_mm in (None, 240):
        return choose_alpha(scan, settings_for(case, words).replace(size=size, pixel_size_mm=pixel_mm)).reconstruction
    return choose_alpha(scan, settings_for(case, words)).reconstruction


def psnr(case, image, troubles=(), row=None):
    if image is None:
        return np.nan
    truth = case.truth if row is None else case.truth[row]
    if {"misaligned-views", "slip"} & set(troubles):
        # One wave to the turn among the jumps moves the whole object, and no data can tell.
        away, *_ = phase_cross_correlation(truth, image, upsample_factor=50, normalization=None)
        image = np.fft.ifft2(fourier_shift(np.fft.fft2(image), away)).real
    truth, image = truth[case.scored], image[case.scored]
    if {"cupping", "distance"} & set(troubles):
        image = image * (image @ truth) / (image @ image)  # a broad spectrum has no one attenuation
    return 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2))


def setups(samples, count, first_seed):
    for (index, sample), k in product(enumerate(samples), range(count)):
        yield sample, first_seed + k, SETUPS[(index + 3 * k + first_seed) % len(SETUPS)]


def sound(samples, first_seed):
    rows = []
    for maker, count in ((make, 5), (make_3d, 2)):
        alarms, harm, total = 0, [], 0
        for sample, seed, setup in setups(samples, count, first_seed):
            case = maker(sample, seed, setup if maker is make else (setup[0], min(setup[1], 120), setup[2]))
            scan, plain, total = prepared(case), prepared(case, ["--no-repair", "--tilt", "0"]), total + 1
            harm.append(0.0)
            if scan.sinogram.shape != plain.sinogram.shape or not np.allclose(scan.sinogram, plain.sinogram, atol=1e-4):
                row = scan.slab and scan.slab.shown
                harm[-1] = np.subtract(*(psnr(case, image_of(each, case), row=row) for each in (plain, scan)))
            if scan.findings or harm[-1] > 0.3:
                print(
                    sample.__name__,
                    seed,
                    setup,
                    maker.__name__,
                    f"{harm[-1]:.1f} dB",
                    [f.message for f in scan.findings],
                )
            alarms += bool(scan.findings)
        rows.append(["2D" if maker is make else "3D", f"{alarms} of {total}", f"{max(harm):.2f}"])
    table(["sound scans", "with a finding", "most dB below the uncorrected scan"], rows)


def orbits(samples, first_seed):
    """Tall objects in a wide cone on a short scan, which are sound, and helical scans."""
    outcomes = {}
    for index, (sample, seed, (_, _, photons)) in enumerate(setups(samples, 2, first_seed)):
        arc_deg, source_mm = (220, 240, 205)[index % 3], (80, 110)[index % 2]
        wide = Geometry(np.arange(56) * arc_deg / 56, SIZE_3D, 2 * FIELD_MM / SIZE_3D, source_mm, 2 * source_mm)
        lifts = np.linspace(-0.5, 0.5, 72) * SIZE_3D * (0.3, -0.6, 1.0)[index % 3]
        setup = ("fan", 72, photons)
        made = {
            "tall objects on short arcs with no finding": (make_3d(sample, seed, setup, wide, tall=True), []),
            "helical scans that get `helical`": (make_3d(sample, seed, setup, lifts=lifts), ["helical"]),
            "tall helical scans that get it": (make_3d(sample, seed, setup, tall=True, lifts=lifts), ["helical"]),
        }
        for name, (case, right) in made.items():
            if right and np.ptp(case.truth[SIZE_3D // 3 : -SIZE_3D // 3], axis=0).max() == 0:
                continue  # it is the same at every height, so it looks the same however it climbs
            codes = [each.code for each in prepared(case).findings]
            outcomes.setdefault(name, []).append(codes == right)
            if codes != right:
                print(name, sample.__name__, seed, codes)
    table(["scans", "how many"], [[name, f"{sum(each)} of {len(each)}"] for name, each in outcomes.items()])


def _draws(samples, count):
    """Each with a seed of its own."""
    for number in range(count):
        yield samples[number % len(samples)], 1000 + number, SETUPS[number % len(SETUPS)]


def rates():
    """On kinds of sample that were made after these checks, and that set none of their constants."""

    def codes(*case):
        return [each.code for each in prepared(make(*case)).findings]

    fresh = HELD_OUT_WALLS + HELD_OUT_SOLIDS
    forty = [(sample, seed, (beam, 40, photons)) for sample, seed, (beam, _, photons) in _draws(HELD_OUT_WALLS, 300)]
    outcomes = {
        "gain errors of 2 % that get no `rings`": [
            "rings" not in codes(*each, ["rings"]) for each in _draws(fresh, 300)
        ],
        "changed samples that get no `changed-sample`": [
            "changed-sample" not in codes(*each, ["changed-sample"]) for each in _draws(fresh, 120)
        ],
        "good scans of thin walls from 40 views that get a finding": [codes(*each) for each in forty],
        "good scans of all six kinds that get a finding": [codes(*each) for each in _draws(fresh, 300)],
    }
    rows = [[name, f"{sum(map(bool, each))} of {len(each)}", [*filter(None, each)]] for name, each in outcomes.items()]
    table(["scans", "how many", "which"], rows)


def follow(sample, seed, setup, troubles):
    """Whether all was named and nothing else, the least gain of a remedy, and the distance from the sound scan."""
    case, words, codes, gains = make(sample, seed, setup, troubles), [], set(), []
    try:
        scan = prepared(case)
        score = psnr(case, image_of(scan, case), troubles)
        for _ in range(3):
            codes |= {each.code for each in scan.findings}
            # The remedy for a short arc is only for one material, and one_material.py measures it.
            offered = [each.remedy for each in scan.findings if each.code != "short-arc"]
            remedies = [remedy for remedy in offered if not set(remedy) <= set(words)]
            if not remedies:
                break
            words += [word for remedy in remedies for word in remedy]
            scan, before = prepared(case, words), score
            score = psnr(case, image_of(scan, case, words), troubles)
            gains.append(score - before)
    except InputError as error:
        codes, score = {str(error)}, 0
    healthy = replace(make(sample, seed, setup), scored=case.scored)
    short = psnr(healthy, image_of(prepared(healthy), healthy)) - score
    right = codes == {CODES.get(each, each) for each in troubles} - {None}
    if not right or min(gains, default=0) < -0.1:
        print(*troubles, sample.__name__, seed, setup, sorted(codes), np.round(gains, 1), f"{short:.1f} dB short")
    return right, min(gains, default=np.nan), short


def troubled(samples, first_seed, groups, title):
    rows, every = [], []
    for number, troubles in groups.items():
        measured = []
        some = np.roll(samples, number)[:: 3 if len(troubles) > 1 else 2]  # all would take long
        for sample, seed, (beam, views, photons) in setups(some, 1, first_seed + number):
            beam = "fan" if {"rotation", "distance"} & set(troubles) else beam
            measured.append(follow(sample, seed, (beam, min(views, 240), photons), troubles))  # more only take longer
        every += measured
        rows.append((", ".join(troubles), measured))

    def summary(name, measured):
        right, gain, short = np.transpose(measured)
        gains = [f"{each(gain[np.isfinite(gain)]):.1f}" if np.isfinite(gain).any() else "" for each in (np.median, min)]
        return [name, f"{right.sum():.0f} of {right.size}", *gains, f"{np.median(short):.1f}", f"{short.max():.1f}"]

    header = [
        title,
        "named, and nothing else",
        "remedy's gain: median",
        "least",
        "below the sound scan: median",
        "most",
    ]
    table(header, [summary(*row) for row in (*rows, ("all", every))])


def real():
    table(
        ["real scan", "findings"],
        [[name, ", ".join(f.code for f in open_scan(DATA / name, options).findings)] for name, options in REAL.items()],
    )
    spent, shares = [], []

    def timed(job):
        def run(*arguments, **more):
            began = time.perf_counter()
            value = yield from job(*arguments, **more)
            spent.append(time.perf_counter() - began)
            return value

        return run

    with (
        patch.object(row, "check_sinogram", timed(row.check_sinogram)),
        patch.object(decide, "diagnose", timed(decide.diagnose)),
    ):
        for _ in range(5):
            spent.clear()
            began = time.perf_counter()
            choose_alpha(headline_scan(), Settings(target="auto"))
            shares.append(sum(spent) / (time.perf_counter() - began))
    print(f"\nThe checks take {np.median(shares):.0%} of opening and running the headline case.")


def htc():
    """The acrylic's evenness on the full scan, and the challenge's own score on its 60 degrees."""
    acrylic = np.asarray(Image.open(DATA / "htc2022/htc2022_ta_full_recon_fbp_seg.png").convert("L")) > 0
    settings = Settings(target="auto", size=128, pixel_size_mm=4 * 0.148322)  # the organisers' grid, binned
    coarse = acrylic.reshape(128, 4, 128, 4).mean(axis=(1, 3))
    inner, outline, rows = binary_erosion(coarse == 1, iterations=2), binary_fill_holes(coarse > 0), []
    for hardening in (None, "auto"):
        scan = open_scan(DATA / "htc2022/htc2022_ta_full.mat", ScanOptions(hardening=hardening, views=120), settings)
        values = choose_alpha(scan, settings).reconstruction[inner]
        rows.append([f"variation within the acrylic, hardening {hardening}", f"{values.std() / values.mean():.1%}"])
    arc = open_raw(DATA / "htc2022-limited/htc2022_ta_sparse_example.mat", ScanOptions())
    for support, hardening, bound in ((None, None, None), (outline, "auto", "auto"), (outline, 0.3, 0.0517)):
        scan = finish(load_scan(replace(arc, support=support), ScanOptions(hardening=hardening), settings))
        image = resize(choose_alpha(scan, settings.replace(max_attenuation=bound)).reconstruction, acrylic.shape)
        score = np.corrcoef((image > threshold_otsu(image)).ravel(), acrylic.ravel())[0, 1]
        rows.append([f"score: outline {support is not None}, hardening {hardening}, bound {bound}", f"{score:.3f}"])
    table(["HTC 2022 ta", "measured"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help="sound, orbits, single, chains, rates, real, htc, or troubles by name; by default all"
    )
    parser.add_argument("--tuning", action="store_true", help="the other samples")
    parser.add_argument("--findings", action="store_true", help="skip the reconstructions")
    parser.add_argument("--seed", type=int, default=100, help="draws the samples and picks their set-ups")
    asked = parser.parse_args()
    parts, samples = (
        asked.parts or ["sound", "orbits", "single", "chains", "rates", "real", "htc"],
        TUNING if asked.tuning else HELD_OUT,
    )
    print(hardware())
    if "sound" in parts:
        sound(samples, asked.seed)
    if "orbits" in parts:
        orbits(samples, asked.seed)
    if singles := {k: (each,) for k, each in enumerate(STRENGTHS) if each in parts or "single" in parts}:
        troubled(samples, asked.seed, singles, "trouble")
    if "chains" in parts:
        troubled(samples, asked.seed, dict(enumerate(CHAINS)), "chain")
    if "rates" in parts:
        rates()
    for part in (real, htc):
        if part.__name__ in parts and DATA.is_dir():
            part()
