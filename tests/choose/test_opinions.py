from types import SimpleNamespace

import numpy as np
import pytest
from support import FAN, SMALL, distance, line_integrals, scan_of, truth

from napari_doublemodel import Geometry, Scan, Step, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.advice import curve_warnings
from napari_doublemodel.choose.compare import bracket, compare, l_curve_alpha
from napari_doublemodel.choose.held_out import held_out_views
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.problem import AlphaRange
from napari_doublemodel.solve.regularizers import REGULARIZERS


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
    problem = SimpleNamespace(alphas=AlphaRange(1e-3, 1, 1e3), expected_misfit=0.01)
    said = " ".join(curve_warnings(problem, curve, curve[1], 0.01))
    assert words in said
    assert bool(said) == bool(words)


def test_on_a_dense_scan_a_held_out_view_takes_its_neighbours_and_their_opposites_along():
    sparse, dense = (held_out_views(Geometry(np.arange(n) * 360 / n, 128), 128) for n in (60, 1440))
    assert (sparse.mean(), dense.mean()) == pytest.approx((1 / 6, 1 / 6), abs=0.02)
    assert not (sparse[1:] & sparse[:-1]).any()
    np.testing.assert_array_equal(dense[:720], dense[720:])
    assert np.diff(np.flatnonzero(np.diff(dense)))[::2].min() * np.deg2rad(0.25) * 64 > 3  # pixels at the edge


def test_auto_is_near_the_best_on_wires_from_many_views():
    wires = [(0.03, 0, 0.7, 0.02), (0.3, 0.2, 0.04, 0.3), (-0.25, 0.3, 0.03, 0.3), (0.1, -0.4, 0.05, 0.3)]
    rays = line_integrals(Geometry(np.arange(360) * 0.5, 320, 0.125), wires, noise=0.01)
    scan = Scan(rays.reshape(360, 80, 4).mean(axis=2), Geometry(np.arange(360) * 0.5, 80, 0.5))
    result, loop = choose_alpha(scan, SMALL.replace(target="auto")), Loop()
    others = [finish(loop.run(scan, SMALL.replace(alpha=result.alpha * k))) for k in (0.5, 2, 4)]
    best = min(distance(other.reconstruction, truth(discs=wires)) for other in others)
    assert 20 * np.log10(distance(result.reconstruction, truth(discs=wires)) / best) < 0.7
    assert "held-out views chose" in result.message


@pytest.mark.parametrize(("too_small", "words"), [(3, "controller raised"), (300, "it was kept")])
def test_the_twins_set_a_lower_limit(too_small, words):
    scan, loop, settings = scan_of(FAN, noise=0.05), Loop(), SMALL.replace(target="auto")
    least = REGULARIZERS["tv"].least["ssim"]
    suggested = choose_alpha(scan, SMALL.replace(target=least)).alpha / too_small
    loop.twins(scan, settings).suggestion = suggested, ()
    result = finish(loop.run(scan, settings))
    assert (result.status, words in result.message, result.steps[0].alpha) == ("converged", True, suggested)
    assert result.alpha == pytest.approx(suggested * (too_small if too_small < 8 else 1), rel=0.1)
    assert result.ssim == pytest.approx(result.target, abs=0.003)
