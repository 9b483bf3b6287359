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
from napari_doublemodel.choose.held_out import candidate_alphas, held_out_alpha, squared_error
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.mask import scored_disc
from napari_doublemodel.choose.twins import FINAL
from napari_doublemodel.scan.grid import make_grid

METHODS = ["auto", "default target", "held-out"]
RIVALS = ["paper", "L-curve", "discrepancy", "svmbir"]


def psnr_db(image, truth) -> float:
    return float(-10 * np.log10(np.mean((image - truth)[scored_disc(len(truth))] ** 2) / np.ptp(truth) ** 2))


def losses_db(scan, truth, regularizer, rivals):
    settings, loop = Settings(regularizer=regularizer, size=len(truth)), Loop()
    suggested, default = (finish(loop.run(scan, settings.replace(target=target))) for target in ("auto", None))
    twins = loop.twins(scan, settings)
    plain, _ = finish(held_out_alpha(twins, candidate_alphas(twins.problem), squared_error))
    images = [suggested.reconstruction, default.reconstruction, finish(twins.measure(plain, FINAL)).image]
    if rivals:
        picks = finish(compare(twins, default)).picks
        images += [choose_alpha(scan, settings.replace(controller="paper")).reconstruction]
        images += [picks[name].image for name in ("l-curve", "discrepancy")]
    scores, around = [psnr_db(image, truth) for image in images], np.log(suggested.alpha)
    search = minimize_scalar(
        lambda log_alpha: -psnr_db(finish(twins.measure(float(np.exp(log_alpha)), FINAL)).image, truth),
        bounds=(around - 3, around + 3),
        options={"xatol": 0.05},
    )
    best = max(-search.fun, *scores)
    if rivals:
        with tempfile.TemporaryDirectory() as cache:
            (peer,) = svmbir_recon(scan.sinogram[None], scan.geometry, make_grid(scan.geometry, len(truth)), cache)
        scores.append(psnr_db(peer, truth))
    return best - np.array(scores)


def theta_spread(made, regularizer) -> None:
    spreads = []
    for scan, truth in made:
        settings = Settings(regularizer=regularizer, size=len(truth))
        results = [choose_alpha(scan, settings.replace(theta_deg=theta)) for theta in (10, 15, 20)]
        if all(result.status == "converged" for result in results):
            spreads.append(max(r.alpha for r in results) / min(r.alpha for r in results))
    print(
        f"Theta from 10 to 20 degrees moves alpha by a factor of {np.median(spreads):.2f} (median), at most "
        f"{max(spreads):.2f}, on the {len(spreads)} full arcs where the default target is met."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", choices=["report", "hard", "tune"], default="report")
    parser.add_argument("--rivals", action="store_true", help="the slow methods too; on dense scans they take hours")
    asked = parser.parse_args()
    chosen = cases(asked.cases)
    print(hardware())
    made, full_arc = [case.make() for case in chosen], [case.full_arc for case in chosen]
    for regularizer in ("tv", "tikhonov"):
        losses = np.array([losses_db(*pair, regularizer, asked.rivals) for pair in made])
        names = [case.name for case in chosen] + ["**median, full arcs**", "**worst, full arcs**"]
        rows = [*losses, np.median(losses[full_arc], axis=0), losses[full_arc].max(axis=0)]
        table(
            [regularizer, *METHODS, *RIVALS * asked.rivals],
            [[n, *(f"{x:.2f}" for x in row)] for n, row in zip(names, rows, strict=True)],
        )
        if asked.rivals:
            theta_spread([pair for pair, full in zip(made, full_arc, strict=True) if full], regularizer)


if __name__ == "__main__":
    main()
