"""PSNR lost against the best alpha in hindsight, by each way of choosing it."""

import argparse
import tempfile

import numpy as np
from cases import cases
from common import hardware, svmbir_recon, table
from scipy.optimize import minimize_scalar

from napari_doublemodel import Settings, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.compare import compare
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.mask import disc
from napari_doublemodel.choose.twins import FINAL
from napari_doublemodel.scan.geometry import make_grid

METHODS = ["default target", "suggested target", "paper", "L-curve", "discrepancy", "held-out", "svmbir"]


def psnr_db(image, truth) -> float:
    return float(-10 * np.log10(np.mean((image - truth)[disc(len(truth))] ** 2) / np.ptp(truth) ** 2))


def losses_db(scan, truth, regularizer, svmbir_image):
    """The loss of each of METHODS, and the suggestion's time over an ordinary run's."""
    settings, loop = Settings(regularizer=regularizer, size=len(truth)), Loop()
    default = finish(loop.run(scan, settings))
    suggested = choose_alpha(scan, settings.replace(target="auto"))
    paper = choose_alpha(scan, settings.replace(controller="paper"))
    twins = loop.twins(scan, settings)
    picks = finish(compare(twins, default)).picks
    images = [each.reconstruction for each in (default, suggested, paper)]
    images += [picks[name].image for name in ("l-curve", "discrepancy", "held-out")]
    scores = [psnr_db(image, truth) for image in images]
    around = np.log(suggested.alpha)
    search = minimize_scalar(
        lambda log_alpha: -psnr_db(finish(twins.measure(float(np.exp(log_alpha)), FINAL)).image, truth),
        bounds=(around - 3, around + 3),
        options={"xatol": 0.05},
    )
    best = max(-search.fun, *scores)
    return best - np.array([*scores, psnr_db(svmbir_image, truth)]), suggested.seconds / default.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=["report", "tune"], default="report")
    chosen = cases(parser.parse_args().half)
    print(hardware())
    made = [case.make() for case in chosen]
    with tempfile.TemporaryDirectory() as cache:
        peers = [svmbir_recon(s.sinogram[None], s.geometry, make_grid(s.geometry, len(t)), cache)[0] for s, t in made]
    choose_alpha(made[0][0], Settings(size=32))  # compile before timing
    full_arc = [case.full_arc for case in chosen]
    for regularizer in ("tv", "tikhonov"):
        measured = [losses_db(*pair, regularizer, peer) for pair, peer in zip(made, peers, strict=True)]
        losses, times = (np.array(column) for column in zip(*measured, strict=True))
        names = [case.name for case in chosen] + ["**median, full arcs**", "**worst, full arcs**"]
        rows = [*losses, np.median(losses[full_arc], axis=0), losses[full_arc].max(axis=0)]
        table(
            [regularizer, *METHODS],
            [[n, *(f"{x:.2f}" for x in row)] for n, row in zip(names, rows, strict=True)],
        )
        print(f"\nSuggesting took {np.median(times):.1f} times an ordinary run (median), at most {times.max():.1f}.")
        spreads = []
        for scan, truth in np.array(made, dtype=object)[full_arc]:
            settings = Settings(regularizer=regularizer, size=len(truth))
            results = [choose_alpha(scan, settings.replace(theta_deg=theta)) for theta in (10, 15, 20)]
            if all(result.status == "converged" for result in results):
                spreads.append(max(r.alpha for r in results) / min(r.alpha for r in results))
        print(
            f"Theta from 10 to 20 degrees moves alpha by a factor of {np.median(spreads):.2f} (median), at most "
            f"{max(spreads):.2f}, on the {len(spreads)} full arcs where the default target is met."
        )


if __name__ == "__main__":
    main()
