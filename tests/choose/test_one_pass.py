"""The minimiser of one pass, and its twins on a slice."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import fft, ndimage
from scipy.optimize import minimize
from support import DISCS, FAN, PARALLEL, distance, scan_of, truth

import napari_doublemodel as dm
from napari_doublemodel import Geometry, Scan, Settings
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.detail import measure_detail
from napari_doublemodel.choose.loop import Loop
from napari_doublemodel.result.methods import methods_paragraph
from napari_doublemodel.result.reconstruction import of_run
from napari_doublemodel.scan.grid import Grid
from napari_doublemodel.solve import one_pass, plain
from napari_doublemodel.solve.prior import Prior
from napari_doublemodel.solve.regularizers import REGULARIZERS
from napari_doublemodel.solve.regularizers.huber import HUBER_DELTA

ONE_PASS = Settings(algorithm="one-pass")
DENSE = Geometry(np.arange(180) * 2.0, 96, 1.0, 80, 160)


def blobs(shape, seed):
    random = np.random.default_rng(seed)
    clean = ndimage.gaussian_filter(random.standard_normal(shape), 3) > 0
    return (clean + 0.2 * random.standard_normal(shape)).astype(np.float32)


@settings(max_examples=3)
@given(st.integers(0, 999), st.sampled_from([0.03, 0.2]))
def test_the_minimiser_is_that_of_a_general_optimiser(seed, alpha):
    b, prior, weights = blobs((24, 24), seed), Prior(REGULARIZERS["huber"], True, 1.0), one_pass.data_weights(24, 24)

    def objective(flat):
        x = flat.reshape(b.shape)
        pull = fft.idctn(weights * fft.dctn(x - b, norm="ortho"), norm="ortho")
        slopes = plain.differences(x)
        gradient = pull - alpha * plain.divergence(slopes / np.maximum(np.linalg.norm(slopes, axis=0), HUBER_DELTA))
        return np.sum(pull * (x - b)) / 2 + alpha * prior.regularizer.maps().penalty(x), gradient.ravel()

    best = minimize(
        objective, b.clip(0).ravel().astype(float), jac=True, method="L-BFGS-B", bounds=[(0, None)] * b.size
    )
    ours, _ = one_pass.regularized_slice(b, alpha, prior, prior.bounds(Grid(24, 1)), 0.0)
    assert distance(ours.ravel(), best.x) < 0.015


@pytest.mark.parametrize("regularizer", ["tv", "tikhonov-gradient"])
def test_blocks_leave_no_seams(regularizer, monkeypatch):
    prior, images = Prior(REGULARIZERS[regularizer], True, 1.0), []
    for width in (200, 40):
        monkeypatch.setattr(one_pass, "_WIDTH", width)
        images.append(blobs((100, 100, 12), 0))
        finish(one_pass.regularize_slab(images[-1], 0.15, prior, prior.bounds(Grid(100, 1)), 0.0, 2))
    by_row = np.sqrt(np.mean((images[0] - images[1]) ** 2, axis=(1, 2)))
    assert by_row.max() < 0.006


@pytest.mark.parametrize("geometry", [PARALLEL, DENSE], ids=["parallel", "fan"])
def test_auto_comes_near_the_iterative_image_at_a_like_alpha(geometry):
    scan = scan_of(geometry, noise=0.05)
    ours, iterative = (dm.choose_alpha(scan, each.replace(target="auto")) for each in (ONE_PASS, Settings()))
    assert distance(ours.reconstruction, truth(96)) < 1.2 * distance(iterative.reconstruction, truth(96))
    assert 0.5 < ours.alpha / iterative.alpha < 3
    assert ours.steps[-1].residual == pytest.approx(iterative.steps[-1].residual, rel=0.25)
    assert (ours.status, ours.warnings) == ("converged", ())


def test_very_dense_views_do_not_hide_the_errors_that_they_share():
    scan = scan_of(Geometry(np.arange(900) * 0.4, 96, 1.0, 80, 160), noise=0.002)
    auto = dm.choose_alpha(scan, ONE_PASS.replace(target="auto")).reconstruction
    plain_image = dm.choose_alpha(scan, ONE_PASS.replace(alpha=1e-5)).reconstruction
    assert distance(auto, truth(96)) < 0.85 * distance(plain_image, truth(96))


def test_its_default_target_regularizes_about_as_much_as_auto():
    scan = scan_of(DENSE, noise=0.03)
    by_default, auto = (dm.choose_alpha(scan, ONE_PASS.replace(target=each)) for each in (None, "auto"))
    assert by_default.status == "converged"
    assert 1 / 3 < by_default.alpha / auto.alpha < 3


@pytest.mark.parametrize("controller", ["fast", "paper"])
def test_the_controllers_steer_it_to_a_target(controller):
    asked = ONE_PASS.replace(target=0.98, controller=controller, start_alpha=0.01)
    result = dm.choose_alpha(scan_of(DENSE, noise=0.05), asked)
    assert (result.status, result.ssim) == (
        "converged",
        pytest.approx(0.98, abs=0.05 if controller == "paper" else 0.005),
    )


def test_scaling_the_data_scales_the_image():
    scan = scan_of(DENSE, noise=0.05)
    scans = scan, Scan(8 * scan.sinogram, DENSE)
    one, eight = (dm.choose_alpha(each, ONE_PASS.replace(target="auto")).reconstruction for each in scans)
    assert distance(eight, 8 * one) < 0.002


def test_the_twins_of_a_zoom_agree_and_the_bounds_hold():
    outline = np.zeros((96, 96), bool)
    outline[:, :60] = True
    scan = Scan(scan_of(DENSE, noise=0.01).sinogram, DENSE, support=outline)
    asked = ONE_PASS.replace(alpha=0.05, size=40, pixel_size_mm=0.5, center="5,-4", max_attenuation=0.03)
    result = dm.choose_alpha(scan, asked)
    expected = np.minimum(truth(96), 0.03)[20:60, 38:78]
    assert distance(dm.choose_alpha(Scan(scan.sinogram, DENSE), asked).reconstruction, expected) < 0.1
    assert (result.reconstruction[:, 22:].max(), result.reconstruction.max()) == (0, pytest.approx(0.03))
    assert result.ssim > 0.9


def test_small_features_keep_less_with_more_alpha():
    twins = Loop().twins(scan_of(DENSE, DISCS[:1]), ONE_PASS)
    little, much = (finish(measure_detail(twins, alpha)).kept for alpha in (0.01, 0.3))
    assert little[2, -1] > 0.8
    assert much[1, 0] < 0.5 * little[1, 0]


def test_fbp_is_a_run_with_no_alpha_that_saves_and_repeats(cli, tmp_path):
    result = dm.choose_alpha(scan_of(FAN, noise=0), Settings(algorithm="fbp", filter="hann"))
    assert (result.alpha, result.warnings, result.reconstruction.min() < 0) == (0, (), True)
    assert result.reconstruction[44:52, 44:52].mean() == pytest.approx(0.02, rel=0.02)
    assert "filtered back-projection with the filter Hann" in methods_paragraph(of_run(result))
    dm.save_run(result, tmp_path / "a")
    assert cli("run", tmp_path / "a", "--out", tmp_path / "b")[0] == 0
    np.testing.assert_array_equal(dm.load_run(tmp_path / "b").reconstruction, result.reconstruction)
    for words in (("compare",), ("run", "--detail")):
        status, printed = cli(*words, tmp_path / "a", "--out", tmp_path / "c")
        assert (status, "--algorithm" in printed) == (2, True)


def test_a_short_arc_is_sent_to_the_iterative_algorithm():
    result = dm.choose_alpha(scan_of(Geometry(np.arange(90.0), 96, 0.5)), ONE_PASS.replace(alpha=0.1))
    assert any("half a turn" in each and "--algorithm iterative" in each for each in result.warnings)
