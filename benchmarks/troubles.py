"""Imperfect scans: is the trouble named, and does its remedy mend it?

Arguments pick troubles by name, or `htc`, and `--findings` skips the reconstructions.
"""

import sys
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
from common import DATA, hardware, headline_scan, seconds, table
from PIL import Image
from scipy.ndimage import binary_erosion, binary_fill_holes, fourier_shift
from skimage.filters import threshold_otsu
from skimage.registration import phase_cross_correlation
from skimage.transform import resize
from troubled import PHANTOMS, SIZE, crossed, make

from napari_doublemodel import InputError, ScanOptions, Settings, choose_alpha, open_scan
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.opening import load, open_raw
from napari_doublemodel.prepare.checks import Subject, examine
from napari_doublemodel.scan.raw import RawScan

ASKED = set(sys.argv[1:]) - {"--findings"}
AUTO = Settings(target="auto", size=SIZE)
PEPPER = ScanOptions(angles="0:3", pitch_mm=0.4, source_origin_mm=410.66, source_detector_mm=553.74)
REAL = {
    "htc2022/htc2022_ta_full.mat": ScanOptions(),
    "htc2022/htc2022_tb_full.mat": ScanOptions(),
    "quail/QuailChestPhantomALow_ct_project_2d.mat": ScanOptions(),
    "tooth/tooth.h5": ScanOptions(),
    "diamond-mapping/mm.nxs": ScanOptions(),
    "wood-neutron/woodsino_0200.tif": ScanOptions(angles="0:0.576"),
    "walnut-2015/walnut_sinogram.png": ScanOptions(
        angles="0:3", pitch_mm=0.35, source_origin_mm=110, source_detector_mm=300
    ),
    "pepper-low-dose": PEPPER,
}


def prepared(case, words=()):
    return finish(load(RawScan("case", case.counts), case.options.with_flags(words), AUTO))


def image_of(case, words=()):
    return choose_alpha(prepared(case, words), AUTO.with_flags(words)).reconstruction


def psnr(case, image, trouble=""):
    if trouble == "misaligned-views":
        # One wave to the turn among the jumps moves the whole object, and no data can tell.
        away, *_ = phase_cross_correlation(case.truth, image, upsample_factor=50, normalization=None)
        image = np.fft.ifft2(fourier_shift(np.fft.fft2(image), away)).real
    truth, image = case.truth[case.scored], image[case.scored]
    if trouble == "cupping":
        image = image * (image @ truth) / (image @ image)  # a broad spectrum has no one attenuation
    return 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2))


def simulated(solve):
    sound = {(phantom, beam): make(phantom, beam) for phantom in PHANTOMS for beam in ("fan", "parallel")}
    alarms = [
        (key, seed, finding.code)
        for key in sound
        for seed in range(5)
        for finding in prepared(make(*key, seed=seed)).findings
    ]
    print(f"\n{len(alarms)} findings on {5 * len(sound)} sound simulated scans.", *alarms)
    level = {key: psnr(case, image_of(case)) for key, case in sound.items()} if solve else {}
    rows = defaultdict(list)
    for seed, (trouble, strength, phantom, beam) in enumerate(crossed()):
        if ASKED and trouble not in ASKED:
            continue
        case = make(phantom, beam, trouble, strength, seed)
        try:
            findings = prepared(case).findings
        except InputError as error:
            findings = ()
            print(error)
        codes, words = [each.code for each in findings], [word for each in findings for word in each.remedy]
        right = codes == [{"wide ring": "rings"}.get(trouble, trouble)]
        before = psnr(case, image_of(case), trouble) if solve and findings else np.nan
        after = psnr(case, image_of(case, words), trouble) if solve and words else before
        if not right or after < before:
            print(f"{trouble} {strength}, {phantom}, {beam}: {codes}, {before:.1f} to {after:.1f} dB")
        rows[trouble].append((right, after - before, level.get((phantom, beam), np.nan) - after))

    def summary(trouble, right, gain, short):
        figures = (np.nanmedian(gain), np.nanmin(gain), np.nanmedian(short), np.nanmax(short)) if solve else ()
        return [trouble, f"{sum(right):.0f} of {len(right)}", *(f"{figure:.1f}" for figure in figures)]

    header = ["trouble", "named, and nothing else", "remedy's gain: median", "least", "below sound: median", "most"]
    table(header[: 6 if solve else 2], [summary(name, *np.transpose(each)) for name, each in rows.items()])
    print(f"\nRight in {np.mean([each[0] for group in rows.values() for each in group]):.1%} of the troubled scans.")


def real():
    table(
        ["real scan", "findings"],
        [[name, ", ".join(f.code for f in open_scan(DATA / name, options).findings)] for name, options in REAL.items()],
    )
    scan = headline_scan()
    checks_s = seconds(lambda: examine(Subject(scan.sinogram, scan.geometry, axis_found=True)), 3)
    began = time.perf_counter()
    choose_alpha(headline_scan())
    print(f"\nThe checks take {checks_s / (time.perf_counter() - began):.0%} of opening and running the headline case.")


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
        scan = finish(load(replace(arc, support=support), ScanOptions(hardening=hardening), settings))
        image = resize(choose_alpha(scan, settings.replace(max_attenuation=bound)).reconstruction, acrylic.shape)
        score = np.corrcoef((image > threshold_otsu(image)).ravel(), acrylic.ravel())[0, 1]
        rows.append([f"score: outline {support is not None}, hardening {hardening}, bound {bound}", f"{score:.3f}"])
    table(["HTC 2022 ta", "measured"], rows)


if __name__ == "__main__":
    print(hardware())
    simulated(solve="--findings" not in sys.argv)
    if DATA.is_dir() and not ASKED:
        real()
    if DATA.is_dir() and {"htc"} >= ASKED:
        htc()
