"""Fit the default targets, the least similarities and each regularizer's bias correction on the tuning
half of the cases."""

import sys
from itertools import compress, product

import numpy as np
from cases import cases
from common import table
from quality import psnr_db
from scipy.interpolate import CubicSpline

from napari_doublemodel import Settings
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.held_out import candidate_alphas, held_out_alpha, three_distances
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.mask import object_mask
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.choose.twins import FAIR
from napari_doublemodel.solve.regularizers import REGULARIZERS

DOUBLINGS = np.linspace(-4, 5, 361)
TARGETS = np.arange(0.6, 0.996, 0.005)


def curves(scan, truth, regularizer):
    """Against DOUBLINGS of the starting alpha: PSNR lost, the held-out views' pick, and each similarity."""
    settings = Settings(regularizer=regularizer, size=len(truth))
    twins = IterativeTwins(scan, settings)
    problem, rows = twins.problem, []
    alpha, _ = finish(held_out_alpha(twins, candidate_alphas(problem), three_distances))
    mask = object_mask(scan, problem.grid)
    for doublings in range(5, -5, -1):
        frame = finish(twins.measure(problem.alphas.start * 2.0**doublings, FAIR))
        pair = frame.image / twins.data_range, frame.twin / twins.data_range
        rows.append([-psnr_db(frame.image, truth), *(each(*pair, mask)[0] for each in SIMILARITIES.values())])
    loss, *scores = CubicSpline(range(-4, 6), rows[::-1])(DOUBLINGS).T
    return (
        loss - loss.min(),
        np.log2(alpha / problem.alphas.start),
        problem.sparsity,
        dict(zip(SIMILARITIES, scores, strict=True)),
    )


def best_target(measured, similarity) -> str:
    losses = [
        [loss[np.argmax(scores[similarity] >= min(target, scores[similarity].max()))] for target in TARGETS]
        for loss, _, _, scores in measured
    ]
    best = np.mean(losses, axis=0).argmin()
    return f"{TARGETS[best]:.3f} ({np.median(losses, axis=0)[best]:.1f} dB)"


def least_similarity(measured, similarity) -> str:
    """The highest that every case can be steered up to for a loss of 0.3 dB at most."""
    return f"{min(scores[similarity][loss <= 0.3].max() for loss, _, _, scores in measured):.3f}"


def best_correction(measured) -> str:
    def cost(fit):
        return sum(
            np.interp(at + fit[0] + fit[1] * sparsity, DOUBLINGS, loss) ** 2 for loss, at, sparsity, _ in measured
        )

    return "{:.1f} + {:.1f} sparsity".format(*min(product(np.arange(-1.5, 3, 0.1), repeat=2), key=cost))


if __name__ == "__main__":
    chosen = [case for case in cases("tune") if case.full_arc]
    made = [case.make() for case in chosen]
    are_real = ["(real)" in case.name for case in chosen]
    every = {name: [curves(*pair, name) for pair in made] for name in sys.argv[1:] or REGULARIZERS}
    table(
        [
            "regularizer",
            *(f"{name} target (median loss); least" for name in SIMILARITIES),
            "bias correction",
            "on real scans alone",
        ],
        [
            [
                name,
                *(f"{best_target(each, s)}; {least_similarity(each, s)}" for s in SIMILARITIES),
                best_correction(each),
                best_correction(list(compress(each, are_real))) if any(are_real) else "",
            ]
            for name, each in every.items()
        ],
    )
