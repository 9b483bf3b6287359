"""The regularizer for one material on short arcs: its score, whether the twins flag its failures, and its time.

    python benchmarks/one_material.py [ARC ...]

The tuning saw other arcs of `ta` and `tb`, and other parts of six of the simulated kinds.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from common import DATA, hardware, table
from parts import DISCS, OTHERS, enlarged, matthews, on_fine_grid, simulate
from skimage.filters import threshold_otsu

from napari_doublemodel import Scan, Settings, choose_alpha, open_scan

SEED = 2026
ARCS_DEG = (90, 80, 70, 60, 50, 40, 30)
SETTINGS = Settings(regularizer="one-material", size=256)


def cases(arc_deg, real):
    """The kind, the name, the scan and the truth of each."""
    rng = np.random.default_rng([SEED, arc_deg])
    for name, (whole, truth) in real.items():
        views = rng.integers(720) + np.arange(2 * arc_deg + 1)
        geometry = replace(whole.geometry, angles_deg=views / 2, offset_px=0)  # as it is taken on a short arc
        yield "discs", name, Scan(whole.sinogram[views % 720], geometry), truth
    for kind, makers, count in (("discs", DISCS, 3), ("other parts", OTHERS, 2)):
        first = ARCS_DEG.index(arc_deg) * count
        for name in np.take(list(makers), range(first, first + count), mode="wrap"):
            part = makers[name](rng)
            yield kind, name, simulate(part, arc_deg, rng), part


def timed(scan, settings):
    """Without the checks of the scan, which are the same for every regularizer."""
    began = time.perf_counter()
    result = choose_alpha(replace(scan, origin={"checked": True}), settings)
    return result, time.perf_counter() - began


def main():
    print(hardware())
    folder = DATA / "htc2022"
    real = {
        name: (
            open_scan(folder / f"htc2022_{name}_full.mat"),
            on_fine_grid(folder / f"htc2022_{name}_full_recon_fbp_seg.png"),
        )
        for name in ("ta", "tb")
    }
    arcs_deg = list(map(int, sys.argv[1:])) or ARCS_DEG
    scores, rows, seconds = {}, [], []
    for arc_deg in arcs_deg:
        for kind, name, scan, truth in cases(arc_deg, real):
            result, own_s = timed(scan, SETTINGS)
            score = matthews(enlarged(result.reconstruction) > result.max_attenuation / 2, truth)
            codes = [each.code for each in result.findings]
            print(f"{arc_deg}° {name}: {score:.3f} in {own_s:.1f} s, {result.status} {codes}", flush=True)
            scores.setdefault((kind, arc_deg), []).append(score)
            rows.append((score, "undetermined" in codes, "not-one-material" in codes))
            seconds.append(own_s)
            if name == "ta":
                tv, tv_s = timed(scan, Settings(size=SETTINGS.size))
                image = enlarged(tv.reconstruction)
                scores["`ta` with TV", arc_deg] = [matthews(image > threshold_otsu(image), truth)]
                scores["`ta`", arc_deg] = [score]
                scores["its time over TV's", arc_deg] = [own_s / tv_s]
    kinds = dict.fromkeys(kind for kind, _ in scores)
    table(
        ["", *(f"{arc}°" for arc in arcs_deg)],
        ([kind, *(f"{np.mean(scores[kind, arc]):.3f}" for arc in arcs_deg)] for kind in kinds),
    )
    score, undetermined, other = np.transpose(rows)
    groups = {"below 0.85": score < 0.85, "between": (score >= 0.85) & (score <= 0.97), "above 0.97": score > 0.97}
    table(
        ["score", "results", "`undetermined`", "`not-one-material`"],
        ([name, own.sum(), int(undetermined[own].sum()), int(other[own].sum())] for name, own in groups.items()),
    )
    print(
        f"\nMedian {np.median(seconds):.1f} s, longest {max(seconds):.1f} s; {np.sum(np.greater(seconds, 20))} over 20 "
        "s."
    )


if __name__ == "__main__":
    main()
