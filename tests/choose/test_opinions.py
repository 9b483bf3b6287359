from types import SimpleNamespace

import numpy as np
import pytest
from support import FAN, SMALL, distance, line_integrals, scan_of, truth

from napari_doublemodel import Step, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.advice import curve_warnings
from napari_doublemodel.choose.compare import bracket, compare, l_curve_alpha
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.problem import Span


def test_the_l_curve_picks_a_known_corner():
    steps = [Step(a, 0, 1 + a, 0, 1 + 1 / a, 0, 0) for a in np.geomspace(1e-3, 1e3, 21)]
    assert l_curve_alpha(steps) == pytest.approx(1)


@pytest.mark.parametrize("typed", [True, False])
def test_the_rules_share_a_sweep_and_pick_sensibly(typed):
    scan, loop = scan_of(FAN, noise=0.05), Loop()
    sigma = (scan.sinogram - line_integrals(FAN)).std()
    result = finish(loop.run(scan, SMALL))
    found = finish(compare(loop.twins(scan, SMALL), result, sigma if typed else None))
    alphas = [step.alpha for step in found.sweep]
    assert alphas == pytest.approx(np.geomspace(alphas[0], alphas[-1], 20))
    assert alphas[0] * 5 < result.alpha < alphas[-1] / 100
    assert found.sigma == pytest.approx(sigma, rel=0.15)
    misfit = found.picks["discrepancy"].step.residual * np.linalg.norm(scan.sinogram)
    assert misfit == pytest.approx(1.01 * found.sigma * np.sqrt(scan.sinogram.size), rel=0.01)
    assert list(found.picks) == ["controller", "l-curve", "discrepancy", "held-out"]
    assert all(distance(frame.image, truth()) < 0.13 for frame in found.picks.values())


@pytest.mark.parametrize(("regularizer", "most_db"), [("tv", 0.7), ("tikhonov", 1.5)])
def test_the_suggested_target_is_near_the_best(regularizer, most_db):
    scan, settings = scan_of(FAN, noise=0.05), SMALL.replace(regularizer=regularizer)
    result = choose_alpha(scan, settings.replace(target="auto"))
    others = [choose_alpha(scan, settings.replace(alpha=result.alpha * k)) for k in (0.25, 0.5, 0.7, 1.4, 2, 4)]
    best = min(distance(other.reconstruction, truth()) for other in others)
    assert 20 * np.log10(distance(result.reconstruction, truth()) / best) < most_db
    assert (result.status, result.target) == ("converged", round(result.ssim, 3))


def test_too_little_is_rough_and_too_much_is_smooth():
    little, chosen, much = (f.step for f in finish(bracket(Loop().twins(scan_of(), SMALL), 0.05, 30)).values())
    assert (little.alpha, much.alpha) == pytest.approx((0.05 / 30, 1.5))
    assert little.detail > chosen.detail > much.detail
    assert little.residual < chosen.residual < much.residual


@pytest.mark.parametrize(
    ("scores", "words"),
    [((0.7, 0.85, 0.8), "not monotone"), ((0.8, 0.801, 0.802), "plateau"), ((0.6, 0.8, 0.9), "")],
)
def test_an_odd_curve_is_put_into_words(scores, words):
    curve = [Step(alpha, score, 0.01, 0, 0, 0, 0) for alpha, score in zip((0.1, 1, 10), scores, strict=True)]
    problem = SimpleNamespace(span=Span(1e-3, 1, 1e3), expected_residual=0.01)
    said = " ".join(curve_warnings(problem, curve, curve[1], 0.01))
    assert words in said
    assert bool(said) == bool(words)
