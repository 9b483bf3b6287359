from dataclasses import replace
from functools import partial
from itertools import pairwise

import hypothesis
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.metrics import structural_similarity
from support import DISCS, FAN, PARALLEL, SMALL, distance, scan_of, truth

from napari_doublemodel import Geometry, InputError, Scan, Settings, Status, Step, choose_alpha
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.controllers import TOLERANCE, FastController
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.choose.mask import scored_disc
from napari_doublemodel.choose.problem import AlphaRange, Problem
from napari_doublemodel.choose.records import Preview
from napari_doublemodel.choose.rotate import turn_back
from napari_doublemodel.choose.similarity import SIMILARITIES
from napari_doublemodel.choose.twins import Precision
from napari_doublemodel.phantoms.slices import inclusions, plume, rock, simulate
from napari_doublemodel.solve.cascade import start_cold
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.solver import iterate


@given(st.integers(16, 70), st.floats(-170, 170))
def test_rotation_is_scipys(size, theta_deg):
    image, inside = np.random.default_rng(size).random((size, size), np.float32), scored_disc(size)
    expected = ndimage.rotate(image, -theta_deg, reshape=False, mode="mirror")
    np.testing.assert_allclose(turn_back(image, theta_deg)[inside], expected[inside], atol=1e-4)


@given(st.integers(16, 70), st.floats(0, 1))
def test_ssim_is_scikit_images(size, noise):
    a, other = np.random.default_rng(size).random((2, size, size), np.float32)
    b = a + np.float32(noise) * other
    _, local = structural_similarity(a.astype(float), b.astype(float), data_range=1, full=True)
    assert SIMILARITIES["ssim"](a, b, scored_disc(size))[0] == pytest.approx(local[scored_disc(size)].mean(), abs=1e-5)


def test_gradient_correlation_ignores_brightness_and_sees_noise():
    compare, image = SIMILARITIES["gradient-correlation"], truth().astype(np.float32) * 50
    noise = np.random.default_rng(0).random((64, 64), np.float32)
    assert compare(image, 3 * image + 1, scored_disc(64))[0] == pytest.approx(1, abs=1e-5)
    assert abs(compare(image, noise, scored_disc(64))[0]) < 0.1
    result = choose_alpha(scan_of(noise=0.04), SMALL.replace(similarity="gradient-correlation"))
    assert result.status == "converged"


@pytest.mark.parametrize("geometry", [PARALLEL, FAN])
@pytest.mark.parametrize("target", [0.9, 0.95, 0.97])
def test_the_fast_controller_meets_the_target(geometry, target):
    seen = []
    sparse = replace(geometry, angles_deg=geometry.angles_deg[::3])
    result = choose_alpha(scan_of(sparse, noise=0.04), SMALL.replace(target=target), on_step=seen.append)
    assert (result.status, result.warnings) == ("converged", ())
    assert abs(result.ssim - target) <= 0.003
    assert len(seen) <= 8
    assert tuple(seen) == result.steps
    assert distance(result.reconstruction, truth()) < 0.15
    assert distance(result.twin[scored_disc(64)], result.reconstruction[scored_disc(64)]) < 0.15


@pytest.mark.parametrize("constants", [{}, {"start_alpha": 1e-3, "gain": 2.0, "band": 0.02, "streak": 3}])
def test_the_paper_controller_is_algorithm_1(constants):
    settings = SMALL.replace(controller="paper", **constants)
    result = choose_alpha(scan_of(replace(FAN, angles_deg=np.arange(30) * 12), noise=0.05), settings)
    assert result.status == "converged"
    assert result.steps[0].alpha == constants.get("start_alpha", 1e-6)
    for step, after in pairwise(result.steps):
        assert np.log10(after.alpha / step.alpha) == pytest.approx(settings.gain * (0.95 - step.ssim))
    inside = "".join("x" if abs(0.95 - step.ssim) < settings.band else "-" for step in result.steps)
    assert inside.index("x" * settings.streak) == len(inside) - settings.streak


def steer(curve, target):
    controller, steps = FastController(target, AlphaRange(1e-3, 0.3, 300), None, (), 20), []
    decision = controller.first()
    while not isinstance(decision, Status):
        steps.append(Step(decision, curve(np.log10(decision)), 0, 0, 0, 0, 0))
        assert len(steps) <= 20
        decision = controller.next(steps)
    return decision, steps


@given(st.floats(-1.5, 1), st.floats(1.5, 4), st.floats(0.6, 0.975))
def test_any_rising_curve_takes_at_most_eight_steps(middle, steepness, target):
    status, steps = steer(lambda x: 0.2 + 0.79 / (1 + np.exp(-steepness * (x - middle))), target)
    assert (status, len(steps) <= 8) == ("converged", True)
    assert abs(steps[-1].ssim - target) <= 0.003


def test_on_a_plateau_the_smallest_alpha_is_taken():
    status, steps = steer(
        lambda x: np.interp(x, [-3, -0.9, -0.7, 1.5, 3], [0.3, 0.79, 0.8, 0.801, 0.95]) - 0.01 * (x < -0.5),
        0.8,
    )
    assert status == "converged"
    assert steps[-1].alpha < 0.7


@pytest.mark.parametrize("controller", ["fast", "paper"])
@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"target": 0.9999, "band": 1e-4, "gain": 20}, "target unreachable", "out of reach"),
        ({"target": 0.3}, "target met without regularization", "Raise the target"),
        ({"max_steps": 1, "start_alpha": 50}, "step limit", "step limit"),
        ({"alpha": 0.2}, "fixed alpha", "alpha = 0.2,"),
    ],
)
def test_every_ending_has_a_name_and_advice(controller, change, status, words):
    result = choose_alpha(scan_of(), SMALL.replace(controller=controller, size=32, **change))
    assert result.status == status
    assert words in result.message


def test_the_seed_decides_theta_and_the_result():
    first, again, other = (choose_alpha(scan_of(), SMALL.replace(seed=seed)) for seed in (3, 3, 4))
    np.testing.assert_array_equal(first.reconstruction, again.reconstruction)
    assert first.steps == again.steps
    assert 10 <= other.theta_deg != first.theta_deg <= 20


def test_more_noise_gets_more_alpha():
    assert choose_alpha(scan_of(noise=0.05), SMALL).alpha > 2 * choose_alpha(scan_of(noise=0.01), SMALL).alpha


def test_air_does_not_decide_the_score():
    small = [(x / 4 + 0.3, y / 4, radius / 4, value) for x, y, radius, value in DISCS]
    result = choose_alpha(scan_of(replace(PARALLEL, n_bins=192), small, noise=0.15), Settings(size=160))
    _, local = structural_similarity(result.reconstruction, result.twin, data_range=result.data_range, full=True)
    assert result.status == "converged"
    assert local[truth(160, small) > 0].mean() > 0.9


def test_similarity_is_measured_in_the_region():
    region = np.zeros((64, 64), bool)
    region[28:44, 30:46] = True
    result = choose_alpha(scan_of(noise=0.04), SMALL, region=region)
    _, local = structural_similarity(result.reconstruction, result.twin, data_range=result.data_range, full=True)
    assert local[region].mean() == pytest.approx(0.95, abs=0.003)
    assert not result.disagreement[~region].any()


def test_a_new_target_reuses_the_work():
    def work(loop):
        events = []
        return finish(loop.run(scan, SMALL.replace(target=0.94)), events.append), sum(
            isinstance(e, Preview) for e in events
        )

    scan, used = scan_of(noise=0.04), Loop()
    finish(used.run(scan, SMALL))
    (warm, warm_work), (cold, cold_work) = work(used), work(Loop())
    assert warm_work < 0.6 * cold_work
    assert warm.alpha == pytest.approx(cold.alpha, rel=0.1)


@pytest.mark.parametrize(
    ("wrong", "switch"), [({"angles_deg": np.arange(90) * -4.0}, "--reverse"), ({"offset_px": 3}, "--offset")]
)
def test_a_wrong_geometry_is_warned_of(wrong, switch):
    result = choose_alpha(Scan(scan_of(FAN, noise=0.01).sinogram, replace(FAN, **wrong)), SMALL)
    assert [(each.remedy[0], each.message) for each in result.findings] == [(switch, result.warnings[0])]


def test_oversmoothing_is_warned_of():
    assert "oversmoothed" in choose_alpha(scan_of(), SMALL.replace(alpha=30)).warnings[0]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Settings(target=1.2), "Target.*1.2.*less than 1"),
        (lambda: Settings(alpha=float("nan")), "alpha.*finite"),
        (lambda: Settings(theta_deg=179.5), "multiple of 90"),
        (lambda: Settings(regularizer="ridge"), "tv, tikhonov"),
        (lambda: Settings(sise=4), "sise"),
        (lambda: Settings(size=100_000), "8192"),
        (lambda: Geometry([0, 1], 9, 1, 300, 110), "swapped"),
        (lambda: Geometry([0, 1], 9, 1, 300), "source-detector"),
        (lambda: Geometry([0, 1], 9, offset_px=20), "off a detector"),
        (lambda: Scan(np.ones((96, 90)), PARALLEL), r"\(96, 90\).*\(90, 96\).*Transpose"),
        (lambda: Scan(np.full((90, 96), np.nan), PARALLEL), "8640 NaN"),
        (lambda: choose_alpha(scan_of(FAN), Settings(pixel_size_mm=5)), "inside a grid"),
        (lambda: choose_alpha(scan_of(), SMALL, region=np.zeros((64, 64))), "covers 0 pixels"),
        (lambda: choose_alpha(scan_of(), SMALL.replace(alpha=1e300)), "too far"),
    ],
)
def test_bad_input_names_its_cause(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_a_grid_beyond_memory_is_refused_with_an_estimate(monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"available": 8e9}))
    with pytest.raises(InputError, match=r"about \d+\.\d GB.*8\.0 GB is free.*\(size\)"):
        choose_alpha(scan_of(), Settings(size=8000))


@hypothesis.settings(max_examples=hypothesis.settings().max_examples // 2 - 1)
@given(st.integers(0, 10_000))
@hypothesis.example(105)  # the similarity's scale must not depend on whether `auto` came first
@pytest.mark.slow
def test_a_run_ends_as_it_says_and_is_what_a_cold_tight_solve_gives(seed):
    random, loop = np.random.default_rng(seed), Loop()
    arc_deg, views, size = random.choice([60, 120, 180, 360]), random.choice([20, 45]), random.choice([40, 56])
    angles_deg = np.arange(views) * arc_deg / views + random.uniform(0, 90)
    geometry = replace(random.choice([FAN, PARALLEL]), angles_deg=angles_deg, n_bins=size)
    phantom = partial(random.choice([inclusions, plume, rock]), seed=seed)
    scan = replace(simulate(phantom, geometry, noise=random.choice([0.005, 0.04]))[0], origin={"checked": True})
    settings = Settings(
        regularizer=random.choice([name for name, each in REGULARIZERS.items() if not each.is_one_material])
    )
    for target in random.choice(np.array([None, "auto", 0.9, 0.99], object), random.integers(1, 4)):
        result = finish(loop.run(scan, settings.replace(target=target)))
    if result.status == "converged":
        assert result.ssim == pytest.approx(result.target, abs=2 * TOLERANCE)
    else:  # the only excuse is a target that lies beyond all that the twins can do
        assert result.status in (Status.UNREACHABLE, Status.UNREGULARIZED)
        assert len({step.ssim > result.target for step in result.steps}) == 1
    cold = finish(IterativeTwins(scan, settings).measure(result.alpha, Precision(2e-4, 3000)))
    # A penalty that is not convex has several minima, which differ most where the views leave much open.
    leeway = 1 if REGULARIZERS[settings.regularizer].is_convex else 5
    assert distance(result.reconstruction, cold.image) < 0.005 * leeway
    assert result.ssim == pytest.approx(cold.step.ssim, abs=0.003 * leeway)


def test_an_end_that_later_steps_contradict_is_measured_again():
    controller = FastController(0.95, AlphaRange(1e-3, 0.3, 300), None, (), 20)
    steps, decision = [Step(1.0, 0.976, 0, 0, 0, 0.02, 12)], 0.2
    while not isinstance(decision, Status):
        steps.append(Step(decision, 1 - 0.063 * decision**-0.6, 0, 0, 0, 0.001, 30))
        decision = controller.next(steps)
    assert (decision, len(steps) <= 8, [step.alpha for step in steps].count(1.0)) == ("converged", True, 2)


@pytest.mark.parametrize("size", [130, 250])
@pytest.mark.parametrize("regularizer", ["tv", "tikhonov", "tikhonov-gradient"])
def test_a_coarse_start_is_near_the_end_and_does_not_move_it(regularizer, size):
    problem = Problem(scan_of(replace(FAN, n_bins=size, pitch_mm=96 / size)), Settings(regularizer=regularizer))
    warm, cold, alpha = problem.solver(0), problem.solver(0), 8 * problem.alphas.start
    list(start_cold(warm, alpha))
    cold.start(alpha)
    images = []
    for _ in range(60):
        for solver in (warm, cold):
            iterate([solver])
        images.append((warm.slices(), cold.slices()))
    early = images[2]
    assert distance(warm.slices(), cold.slices()) < 0.003
    assert distance(early[0], cold.slices()) < 0.7 * distance(early[1], cold.slices())
