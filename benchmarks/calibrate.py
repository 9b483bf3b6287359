"""Fit the default targets and each regularizer's `caution` on the tuning half of the cases."""

from itertools import product

import numpy as np
from cases import cases
from common import table
from quality import psnr_db
from scipy.interpolate import CubicSpline

from napari_doublemodel import Settings
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.held_out import HeldOut
from napari_doublemodel.choose.mask import object_mask
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.choose.twins import FAIR, Twins
from napari_doublemodel.solve.regularizers import REGULARIZERS

DOUBLINGS = np.linspace(-5, 5, 401)
TARGETS = np.arange(0.6, 0.996, 0.005)


def curves(scan, truth, regularizer):
    """Against DOUBLINGS of the starting alpha: PSNR lost, held-out error, and each similarity."""
    twins = Twins(scan, Settings(regularizer=regularizer, size=len(truth)))
    folds, mask, rows = HeldOut(twins.problem), object_mask(scan, twins.problem.grid), []
    for doublings in range(5, -6, -1):
        alpha = twins.problem.span.start * 2.0**doublings
        frame = finish(twins.measure(alpha, FAIR))
        pair = frame.image / twins.data_range, frame.twin / twins.data_range
        scores = [each.compare(*pair, mask)[0] for each in SIMILARITIES.values()]
        rows.append([-psnr_db(frame.image, truth), finish(folds.error(alpha)), *scores])
    loss, held_out, *scores = CubicSpline(range(-5, 6), rows[::-1])(DOUBLINGS).T
    features = {"pixel_share": twins.problem.pixel_share, "sparsity": twins.problem.sparsity}
    return (
        loss - loss.min(),
        DOUBLINGS[held_out.argmin()],
        features,
        dict(zip(SIMILARITIES, scores, strict=True)),
    )


def best_target(measured, similarity) -> str:
    losses = [
        [loss[np.argmax(scores[similarity] >= min(target, scores[similarity].max()))] for target in TARGETS]
        for loss, _, _, scores in measured
    ]
    best = np.mean(losses, axis=0).argmin()
    return f"{TARGETS[best]:.3f} ({np.median(losses, axis=0)[best]:.1f} dB)"


def best_caution(measured) -> str:
    def cost(fit):
        base, gain, feature = fit
        return sum(
            np.interp(at + base + gain * known[feature], DOUBLINGS, loss) ** 2 for loss, at, known, _ in measured
        )

    grid = np.arange(0, 3, 0.1)
    return "{:.1f} + {:.1f} {}".format(*min(product(grid, grid, ("pixel_share", "sparsity")), key=cost))


if __name__ == "__main__":
    made = [case.make() for case in cases("tune") if case.full_arc]
    every = {name: [curves(*pair, name) for pair in made] for name in REGULARIZERS}
    table(
        ["regularizer", *(f"{name} target (median loss)" for name in SIMILARITIES), "caution"],
        [[name, *(best_target(each, s) for s in SIMILARITIES), best_caution(each)] for name, each in every.items()],
    )
