from dataclasses import replace

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from support import FAN, SMALL, cone_integrals, cone_truth, distance, scan_of, truth

from napari_doublemodel import ScanOptions, Settings, choose_alpha, load_run, reconstruct_volume, save_run
from napari_doublemodel.base.jobs import finish
from napari_doublemodel.choose.advice import learned_or_tv
from napari_doublemodel.choose.iterative_twins import IterativeTwins
from napari_doublemodel.choose.twins import FINAL
from napari_doublemodel.solve.regularizers.learned import bank_for
from napari_doublemodel.solve.specks import neighbour_steps, speck_heights

LEARNED = SMALL.replace(regularizer="learned", target="auto")
SCAN = replace(scan_of(replace(FAN, angles_deg=np.arange(36) * 10.0), noise=0.03), origin={"path": None})


@pytest.fixture(scope="module")
def chosen():
    return choose_alpha(SCAN, LEARNED)


@given(st.integers(3, 20), st.sampled_from([(), (1,), (7,)]), st.sampled_from([0.003, 0.05, 1]))
def test_the_gradient_is_the_penaltys_finite_difference(size, depth, spread):
    image, direction = np.random.default_rng(size).normal(0, spread, (2, size, size, *depth))
    bank = bank_for(image.ndim)
    direction = np.abs(direction) * np.sign(gradient := bank.gradient(image.astype(np.float32)))
    difference = (bank.penalty(image + 1e-5 * direction) - bank.penalty(image - 1e-5 * direction)) / 2e-5
    assert (gradient * direction).sum() == pytest.approx(difference, rel=1e-3)


@pytest.mark.parametrize("shape", [(300, 300), (70, 70, 9)])
def test_the_bank_has_norm_one_ignores_a_constant_and_the_number_of_threads(shape):
    bank, image = bank_for(len(shape)), np.random.default_rng(0).random(shape, np.float32)
    axes = range(1, len(shape) + 1)
    assert np.square(np.abs(np.fft.fftn(bank.filters, (32,) * len(shape), axes))).sum(axis=0).max() == pytest.approx(
        1, abs=0.01
    )
    assert np.abs(bank.gradient(np.ones_like(image))).max() < 1e-6
    np.testing.assert_array_equal(bank.gradient(image, 1), bank.gradient(image, 3))


def test_it_beats_tv_on_discs_and_repeats_exactly(chosen, tmp_path):
    tv = choose_alpha(SCAN, SMALL.replace(target="auto"))
    assert distance(chosen.reconstruction, truth()) < distance(tv.reconstruction, truth())
    save_run(chosen, tmp_path / "run")
    saved = load_run(tmp_path / "run")
    np.testing.assert_array_equal(choose_alpha(saved.scan, saved.settings).reconstruction, chosen.reconstruction)


@pytest.mark.parametrize("factor", [0.1, 1, 10])
def test_the_result_does_not_depend_on_the_path_of_alphas(chosen, factor):
    twins = IterativeTwins(SCAN, LEARNED)
    finish(twins.measure(factor * chosen.alpha, FINAL))
    assert distance(finish(twins.measure(chosen.alpha, FINAL)).image, chosen.reconstruction) < 0.015


def test_a_zoom_is_a_part_of_the_whole(chosen):
    zoom = choose_alpha(SCAN, LEARNED.replace(alpha=chosen.alpha, size=24, pixel_size_mm=0.75, center=(6, -3)))
    assert distance(zoom.reconstruction, chosen.reconstruction[16:40, 28:52]) < 0.02


def test_tv_is_recommended_where_it_predicts_better():
    errors, scatter = np.random.default_rng(0).uniform(0.9, 1.1, (2, 20))
    assert "Use TV" in learned_or_tv(1.2 * errors * scatter, errors)
    assert "better than TV" in learned_or_tv(errors, 1.2 * errors * scatter)
    assert "tie" in learned_or_tv(1.005 * errors * scatter / scatter.mean(), errors)


@pytest.mark.parametrize("shape", [(9, 37), (7, 6, 5)])
def test_specks_are_what_lies_beyond_most_neighbours(shape):
    image = np.random.default_rng(0).random(shape, np.float32)
    around = np.zeros((3,) * len(shape), bool)
    around[tuple(1 + np.transpose(neighbour_steps(len(shape))))] = True
    low, high = (ndimage.rank_filter(image, rank, footprint=around, mode="nearest") for rank in (3, -2))
    np.testing.assert_array_equal(speck_heights(image), image - image.clip(low, high))


def test_noise_makes_no_specks_in_thin_bright_walls():
    rings = [(x, y, r, 0.06) for x, y, r in ((0.3, 0.2, 0.12), (-0.3, 0.1, 0.08), (0, -0.35, 0.1))]
    discs = [(0, 0, 0.8, 0.02), *rings, *((x, y, r - 0.04, -0.06) for x, y, r, _ in rings)]
    scan = replace(scan_of(replace(FAN, angles_deg=np.arange(60) * 6.0), discs, noise=0.06), origin={"path": None})
    chosen = choose_alpha(scan, LEARNED.replace(size=96))
    weaker = choose_alpha(scan, LEARNED.replace(size=96, alpha=chosen.alpha / 1.5))
    inside = ndimage.binary_erosion(truth(96, discs) > 0.019, iterations=2)
    assert chosen.reconstruction[inside].min() > 0.01
    assert weaker.reconstruction[inside].min() > 0.004


@pytest.mark.slow
def test_a_volume_in_3d_is_right_and_resumes_exactly(tmp_path, rough_checks):
    options = ScanOptions(beam="cone", angles="0:9", pitch_mm=1, source_origin_mm=68, source_detector_mm=136)

    def volume():
        done = reconstruct_volume(
            cone_integrals(noise=0.03), tmp_path / "a.zarr", options, Settings(regularizer="learned", target="auto")
        )
        return zarr.open_group(done.path, mode="r")["0"][:]

    first = volume()
    (tmp_path / "a.zarr/doublemodel/slices/20.json").unlink()
    np.testing.assert_array_equal(volume(), first)
    assert distance(first, cone_truth()) < 0.15
