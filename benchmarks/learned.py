"""The learned regularizer with `auto`, against TV at its best alpha and against svmbir.

Arguments pick among slices, real, cones, speed, starts, invention and picture. `--peers` adds svmbir,
which is slow, and takes only every third case.
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import zarr
from cases import cases, thinned
from common import DATA, hardware, headline_scan, seconds, svmbir_recon, table
from matplotlib.figure import Figure
from quality import psnr_db
from samples import HELD_OUT, HELD_OUT_SOLIDS, HELD_OUT_WALLS
from troubled import make, make_3d
from troubles import prepared

from napari_doublemodel import Geometry, Scan, ScanOptions, Settings, choose_alpha, reconstruct_volume
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.advice import learned_or_tv
from napari_doublemodel.choose.held_out import prediction_errors
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.twins import FINAL
from napari_doublemodel.phantoms.slices import simulate
from napari_doublemodel.scan.grid import make_grid
from napari_doublemodel.solve.fbp import fbp

LEARNED = Settings(regularizer="learned", target="auto")
TV = Settings(target="auto")
PEERS = ["svmbir"] * ("--peers" in sys.argv)
VERDICTS = []
EVERY = 3 if PEERS else 1
QUAIL = "quail/QuailChestPhantomALow_ct_project_2d.mat"


def distance(ours, theirs):
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def best_db(score, alpha):
    """The top of the parabola through the best of `score(alpha)` and its neighbours, half a doubling apart."""
    scores, best = {}, 0
    while untried := [k for k in (best, best - 1, best + 1) if k not in scores and abs(k) < 10]:
        scores[untried[0]] = score(alpha * 2 ** (untried[0] / 2))
        best = max(scores, key=scores.get)
    below, at, above = (scores.get(best + k, scores[best]) for k in (-1, 0, 1))
    return at + (above - below) ** 2 / (8 * (2 * at - above - below) or np.inf)


def gains(name, scan, truth):
    """In dB over TV at its best alpha."""
    size, loop = len(truth), Loop()
    tv = finish(loop.run(scan, TV.replace(size=size)))
    twins = loop.twins(scan, tv.settings)
    best = best_db(lambda alpha: psnr_db(finish(twins.measure(alpha, FINAL)).image, truth), tv.alpha)
    tv_errors = finish(prediction_errors(twins, tv.alpha))
    learned = finish(loop.run(scan, LEARNED.replace(size=size)))
    verdict = learned_or_tv(finish(prediction_errors(loop.twins(scan, learned.settings), learned.alpha)), tv_errors)
    is_better = psnr_db(learned.reconstruction, truth) > psnr_db(tv.reconstruction, truth)
    VERDICTS.append("a tie" if "tie" in verdict else "right" if ("Use TV" in verdict) != is_better else "wrong")
    images = [learned.reconstruction]
    if PEERS:
        grid = make_grid(scan.geometry, size)
        with tempfile.TemporaryDirectory() as cache:
            images += [*svmbir_recon(scan.sinogram[None], scan.geometry, grid, cache)]
    row = [name, *(psnr_db(image, truth) - best for image in images)]
    print(row[0], *(f"{each:.2f}" for each in row[1:]), file=sys.stderr, flush=True)
    return row


def show(title, rows, peers=PEERS):
    values = np.array([row[1:] for row in rows])
    rows = [*rows, ["**median**", *np.median(values, axis=0)], ["**worst**", *values.min(axis=0)]]
    table([title, "learned", *peers], [[name, *(f"{each:+.2f}" for each in rest)] for name, *rest in rows])


def slices():
    setups = [("fan", 120, 5000), ("parallel", 20, 50000), ("fan", 40, 20000), ("parallel", 60, 10000)]
    rows = []
    for number, sample in enumerate(HELD_OUT + HELD_OUT_WALLS + HELD_OUT_SOLIDS):
        setup = setups[number % 4]
        case = make(sample, 500 + number, setup)
        rows.append(
            (f"{sample.__name__}, {setup[0]}, {setup[1]} views", lambda case=case: (prepared(case), case.truth))
        )
    for case in (*cases("report"), *cases("hard")):
        if case.full_arc and "real" not in case.name and int(case.name.split(" views")[0].split()[-1]) <= 120:
            rows.append((case.name, case.make))
    show("simulated", [gains(name, *scan()) for name, scan in rows[::EVERY]])


def real():
    scans = [("HTC tb", "htc2022/htc2022_tb_full.mat", (24, 45)), ("quail", QUAIL, (30, 60))]
    scans += [
        ("tooth", "tooth/tooth.h5", (22, 45)),
        ("wood", next(DATA.glob("wood-neutron/*.tif")).resolve(), (39, 78)),
    ]
    chosen = [
        thinned(name, file, count, ScanOptions(angles="0:0.576") if name == "wood" else None)
        for name, file, counts in scans
        for count in counts
    ]
    show("real, thinned", [gains(case.name, *case.make()) for case in chosen[::EVERY]])


def volume_of(case, folder, settings):
    np.save(folder / "counts.npy", case.counts)
    out = folder / f"{len(list(folder.iterdir()))}.zarr"
    done = reconstruct_volume(folder / "counts.npy", out, case.options, settings)
    return zarr.open_group(done.path, mode="r")["0"][:], done.alpha


def cones():
    rows = []
    for number, sample in list(enumerate(HELD_OUT[::2]))[::EVERY]:
        setup = [("fan", 40, 5000), ("fan", 24, 20000), ("fan", 90, 2000)][number % 3]
        case = make_3d(sample, 600 + number, setup)

        def score(volume, case=case):
            return -10 * np.log10(np.mean((volume - case.truth)[:, case.scored] ** 2))

        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            alpha = volume_of(case, folder, TV)[1]
            best = best_db(lambda each, c=case, f=folder: score(volume_of(c, f, Settings(alpha=each))[0]), alpha)
            learned = volume_of(case, folder, LEARNED)[0]
        rows.append([f"{sample.__name__}, {setup[1]} views", score(learned) - best])
    show("3D", rows, [])


def speed():
    scan, rows = headline_scan(), []
    times = [seconds(lambda each=each: choose_alpha(scan, each), 2) for each in (TV, LEARNED)]
    rows.append(["the headline case", *times])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        volume_of(make_3d(HELD_OUT[0], 0, ("fan", 12, 5000)), folder, LEARNED.replace(alpha=0.01, size=16))  # compiles
        from dense import MOLAR

        def molar(settings):
            out = folder / f"{settings.regularizer}.zarr"
            return seconds(lambda: reconstruct_volume(DATA / "molar-cone", out, MOLAR.replace(views=120), settings))

        rows.append(["the molar's volume from 120 views", molar(TV), molar(LEARNED)])
    table(
        ["`auto`", "TV", "learned", "ratio"],
        [[name, f"{a:.1f} s", f"{b:.1f} s", f"{b / a:.1f}"] for name, a, b in rows],
    )


def starts():
    rows = []
    for number, sample in enumerate(HELD_OUT[:6]):
        scan = prepared(make(sample, 700 + number, [("fan", 40, 20000), ("parallel", 90, 5000)][number % 2]))
        chosen = choose_alpha(scan, LEARNED)
        images = [choose_alpha(scan, LEARNED.replace(alpha=chosen.alpha)).reconstruction]
        for factor in (1 / 10, 10):
            twins = IterativeTwins(scan, LEARNED)
            finish(twins.measure(chosen.alpha * factor, FINAL))
            images.append(finish(twins.measure(chosen.alpha, FINAL)).image)
        rows.append([sample.__name__, *(f"{distance(image, chosen.reconstruction):.2%}" for image in images)])
    table(["distance from `auto`'s image", "cold", "from a tenth of its alpha", "from ten times"], rows)


def zone_plate(size):
    """Rings that get finer outward. Training has nothing like it."""
    y, x = (np.indices((size, size)) + 0.5) * 2 / size - 1
    return 0.02 * (1 + 0.8 * np.cos(70 * (x**2 + y**2))) * (np.hypot(x, y) < 0.8)


def invention():
    geometry = Geometry(np.arange(60) * 3.0, 160, 0.25)
    plate, truth = simulate(zone_plate, geometry, noise=0.03)
    noise = np.random.default_rng(0).normal(0, 0.03 * np.sqrt(np.mean(plate.sinogram**2)), geometry.shape)
    even, _ = simulate(lambda size: 0.02 * (zone_plate(size) > 0), geometry, noise=0.03)
    inner = (slice(50, 110),) * 2
    rows = []
    for settings in (TV, LEARNED):
        of_plate, of_even = (choose_alpha(each, settings) for each in (plate, even))
        of_noise = choose_alpha(Scan(noise, geometry), settings.replace(nonnegative=False)).reconstruction
        rows.append(
            [
                settings.regularizer,
                f"{of_noise.std() / fbp(noise, geometry, make_grid(geometry)).std():.1%}",
                f"{np.abs(of_even.reconstruction[inner] / 0.02 - 1).max():.1%}",
                f"{of_even.reconstruction[:15, :15].max() / 0.02:.1%}",
                f"{psnr_db(of_plate.reconstruction, truth):.1f} dB",
            ]
        )
    table(
        ["", "pure noise: what is left of FBP's", "an even disc: largest error", "the air beside it", "zone plate"],
        rows,
    )


def picture():
    scan, _ = thinned("quail", QUAIL, 60).make()
    images = {"FBP": fbp(scan.sinogram, scan.geometry, make_grid(scan.geometry))}
    images |= {name: choose_alpha(scan, each).reconstruction for name, each in (("TV", TV), ("Learned", LEARNED))}
    figure = Figure(figsize=(10.5, 3.8), layout="constrained")
    for axes, (name, image) in zip(figure.subplots(1, 3), images.items(), strict=True):
        axes.imshow(image[60:390, 60:390], cmap="gray", vmin=0, vmax=np.percentile(images["TV"], 99.7))
        axes.set_title(name)
        axes.set_axis_off()
    figure.savefig(Path(__file__).parents[1] / "docs/images/learned.png", dpi=100)


if __name__ == "__main__":
    print(hardware())
    parts = slices, real, cones, speed, starts, invention, picture
    for part in [each for each in parts if each.__name__ in sys.argv] or parts:
        began = time.perf_counter()
        part()
        print(f"{part.__name__} took {time.perf_counter() - began:.0f} s", file=sys.stderr)
    if VERDICTS:
        print(f"Held-out views between TV and learned: {dict(Counter(VERDICTS))}")
